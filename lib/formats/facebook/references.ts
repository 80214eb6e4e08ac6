// Facebook's references have the form `{result=NAME:$.path}`, where the path is JSONPath into that call's body.

import {
  MAX_PATH_STEPS, parseTemplate, WILDCARD, type Reference, type Step, type Template
} from '../../batch/references/template.js'
import { quote } from '../../errors/index.js'
import type { CallFields } from '../shared/fields.js'
import { decodeComponent } from '../shared/urls.js'

/** A reference, plain or percent-encoded. No match runs past the next `{`, so the search takes linear time. */
const REFERENCE = /(\{|%7B)result(?:=|%3D)((?:(?!%7[BD])[^{}])*)(?:\}|%7D)/gi
/** What is left of a reference that has a stray space or no closing brace. */
const BROKEN_REFERENCE = /\{\s*result\s*=[^{}]*:\$[^{}]*/i
/** The supported steps of JSONPath: `.name`, `.0`, `.*`, `[0]`, `[*]` and `['name']`. */
const STEP = /\.(\*|[^.[\]()*?@]+)|\[(\*|\d+)\]|\['([^']*)'\]/gy

/** Returns the text with a placeholder for each reference. In the path of a URL, `as` gives way to `'path'`. */
export function parseReferences (
  text: string,
  fields: CallFields,
  field: 'relative_url' | 'body',
  as: 'text' | 'query'
): string | Template {
  const invalidReferenceError = (written: string): Error => fields.error(field,
    `has the reference ${quote(written)}. Write it as {result=NAME:$.data.*.id}, ` +
    `with up to ${MAX_PATH_STEPS} names, indexes and "*"`)
  const broken = BROKEN_REFERENCE.exec(text.replace(REFERENCE, '{}'))
  if (broken !== null) throw invalidReferenceError(broken[0])

  return parseTemplate(text, REFERENCE, ([whole, openingBrace, inside], isBeforeQuery): Reference => {
    const expression = openingBrace === '{' ? inside : decodeComponent(inside)
    // A name may contain colons too.
    const colon = expression.lastIndexOf(':$')
    const path = colon === -1 ? undefined : parsePath(expression.slice(colon + ':$'.length))
    if (path === undefined) throw invalidReferenceError(whole)
    return {
      from: expression.slice(0, colon),
      path: ['body', ...path],
      as: field === 'relative_url' && isBeforeQuery ? 'path' : as
    }
  })
}

function parsePath (path: string): Step[] | undefined {
  const steps = [...path.matchAll(STEP)]
  const isWholePathRead = steps.map(([written]) => written).join('') === path
  if (!isWholePathRead || steps.length > MAX_PATH_STEPS) return
  return steps.map(([, afterDot, inBrackets, inQuotes]) => {
    const unquoted = afterDot ?? inBrackets
    return unquoted === '*' ? WILDCARD : unquoted ?? inQuotes
  })
}
