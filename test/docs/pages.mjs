// Finds the code blocks in the manual's pages, and runs them. CONTRIBUTING.md says how to mark a block as a test.

import { readdirSync, readFileSync } from 'node:fs'
import { compileFunction } from 'node:vm'

const ROOT = new URL('../../', import.meta.url)

export const PAGES = [
  ...readdirSync(ROOT).filter((name) => /^(README|CONTRIBUTING)\.md$/.test(name)),
  ...readdirSync(new URL('docs', ROOT)).filter((name) => name.endsWith('.md')).map((name) => `docs/${name}`)
]

export const projectUrl = (file) => new URL(file, ROOT)
export const read = (file) => readFileSync(projectUrl(file), 'utf8')

const HEADING_OR_BLOCK = /^(?<level>#+) (?<title>[^\n]*)|^```(?<info>[^\n]*)\n(?<code>.*?)^```/gms

/**
 * Lists a page's fenced code blocks. A block that opens with "```js server" has the `language` "js" and the `marker`
 * "server". `heading` is the nearest heading above the block, and `section` is the nearest one of level 1 or 2.
 */
export function findBlocks (page) {
  const text = read(page)
  const blocks = []
  let heading, section
  for (const { groups: { level, title, info, code }, index } of text.matchAll(HEADING_OR_BLOCK)) {
    if (level) {
      heading = title
      if (level.length <= 2) section = title
    } else {
      const [language, marker] = info.split(' ')
      const line = text.slice(0, index).split('\n').length
      blocks.push({ page, line, section, heading, language, marker, code })
    }
  }
  return blocks
}

/** Returns the code of the `js` and `ts` blocks between a heading and the next one. */
export function findRecipes (page, heading) {
  const blocks = findBlocks(page).filter((block) => block.heading === heading && /^[jt]s$/.test(block.language))
  if (blocks.length === 0) throw new Error(`${page} has no code under the heading "${heading}"`)
  return blocks.map(({ code }) => code)
}

const IMPORT = /^import (?<type>type )?(?<names>[^'\n]+) from '(?<specifier>[^']+)'.*/gm

/** Runs code as the body of an async function. The code can use the names in `scope`, or declare them itself. */
function evaluate (code, scope, location) {
  const run = compileFunction(`return (async () => {${code}\n})()`, Object.keys(scope), location)
  return run(...Object.values(scope))
}

/**
 * Runs a recipe, and resolves to the value of the expression `result`. The recipe's imports are removed, so `scope`
 * must supply those names too.
 */
export function runRecipe (code, scope, result = 'undefined') {
  return evaluate(`${code.replace(IMPORT, '')}\nreturn ${result}`, scope)
}

function toDynamicImport (...match) {
  const { type, names, specifier } = match.at(-1)
  if (type) return ''
  const pattern = names
    .replace(/^\w+$/, '{ default: $& }')
    .replace(/^(\w+), \{/, '{ default: $1,')
    .replace(/^\* as /, '')
    .replaceAll(' as ', ': ')
  return `const ${pattern} = await importModule('${specifier}')`
}

/** Matches `expression // => value`. The comment may start on the next line, and go on in further comment lines. */
const EXPECTATION = /^( *)(\S.*?)( *\n? *)\/\/ => (.*(?:\n *\/\/ {2,}.*)*)/gm

function toAssertion (_match, indent, expression, space, expected) {
  return `${indent};assertShown(${expression},${space}${expected.replace(/\n *\/\//g, '\n')})`
}

/**
 * Runs a block from `findBlocks` with its real imports, and asserts each `expression // => value` in it. A stack trace
 * names the page and the line. Resolves to the value of the expression `result`.
 */
export async function runBlock (t, block, scope = {}, result = 'undefined') {
  const { page, line, language } = block
  let code = block.code.replace(IMPORT, toDynamicImport).replace(EXPECTATION, toAssertion)
  if (language === 'ts') {
    const { transform } = await import('esbuild')
    code = (await transform(code, { loader: 'ts', sourcefile: page })).code
  }
  const helpers = {
    importModule: (specifier) => import(specifier),
    assertShown: (actual, expected) => t.strictSame(actual, expected, `${page}:${line} shows the right value`)
  }
  return evaluate(`${code}\nreturn ${result}`, { ...scope, ...helpers }, { filename: page, lineOffset: line })
}
