import { readdirSync, readFileSync } from 'node:fs'

const ROOT = new URL('../../', import.meta.url)

export const PAGES = ['README.md', ...readdirSync(new URL('docs', ROOT)).filter((name) => name.endsWith('.md')).map((name) => `docs/${name}`)]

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
