import { WILDCARD, MAX_PATH_STEPS, parseTemplate, type Reference, type Step, type Template } from '../../batch/references/template.js'
import { quote } from '../../errors/index.js'
import type { CallFields } from '../shared/fields.js'
import { decodeComponent } from '../shared/urls.js'

/** `{result=NAME:PATH}`, plain or percent-encoded. No match runs past the next `{`, so the search is linear. */
const REFERENCE = /(\{|%7B)result(?:=|%3D)((?:(?!%7[BD])[^{}])*)(?:\}|%7D)/gi
/** `.name`, `.0`, `.*`, `[0]`, `[*]` and `['name']`: all of JSONPath that is supported. */
const STEP = /\.(\*|[^.[\]()*?@]+)|\[(\*|\d+)\]|\['([^']*)'\]/gy

/** The text of a field, with a gap for each reference in it. In a URL, `as` holds from the "?" on. */
export function withReferences (text: string, fields: CallFields, field: string, as: 'text' | 'query'): string | Template {
  return parseTemplate(text, REFERENCE, ([whole, brace, inside], inPath): Reference => {
    const expression = brace === '{' ? inside : decodeComponent(inside)
    const colon = expression.lastIndexOf(':$')
    const path = colon === -1 ? undefined : parsePath(expression.slice(colon + 2))
    if (path === undefined) {
      throw fields.error(field, `has the reference ${quote(whole)}. Write it as {result=NAME:$.data.*.id}, ` +
        `with up to ${MAX_PATH_STEPS} names, indexes and "*"`)
    }
    return {
      from: expression.slice(0, colon),
      path: ['body', ...path],
      as: field === 'relative_url' && inPath ? 'path' : as
    }
  })
}

function parsePath (path: string): Step[] | undefined {
  const steps = [...path.matchAll(STEP)]
  if (steps.length > MAX_PATH_STEPS || steps.map(([whole]) => whole).join('') !== path) return
  return steps.map(([, dotted, indexed, quoted]) => quoted ?? ((dotted ?? indexed) === '*' ? WILDCARD : dotted ?? indexed))
}
