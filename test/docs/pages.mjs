import { readdirSync, readFileSync } from 'node:fs'

const ROOT = new URL('../../', import.meta.url)

export const PAGES = [
  'README.md',
  ...readdirSync(new URL('docs', ROOT))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`)
]

export const urlOf = (file) => new URL(file, ROOT)
export const read = (file) => readFileSync(urlOf(file), 'utf8')

export function blocksOf (page, language) {
  return Array.from(read(page).matchAll(new RegExp(`^\`\`\`${language}\n(.*?)^\`\`\``, 'gms')), ([, code]) => code)
}

/** Runs a block of a page as a module. */
export function importCode (code) {
  const resolved = code.replace(/from '([^']+)'/g, (_, specifier) => `from '${import.meta.resolve(specifier)}'`)
  return import(`data:text/javascript,${encodeURIComponent(resolved)}`)
}

const AsyncFunction = (async () => {}).constructor

/** The `js` blocks that follow a heading, up to the next. */
export function recipesOf (page, heading) {
  const section = read(page).split(/^#+ /m).find((text) => text.startsWith(`${heading}\n`))
  return Array.from(section.matchAll(/^```js\n(.*?)^```/gms), ([, code]) => code)
}

/** Runs a recipe with the names in `scope`, which stand in for its imports too. Gives the expression `result`. */
export function runRecipe (code, scope, result = 'undefined') {
  const body = `${code.replace(/^import .*\n/gm, '')}\nreturn ${result}`
  return new AsyncFunction(...Object.keys(scope), body)(...Object.values(scope))
}
