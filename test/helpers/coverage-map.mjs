import { readdirSync } from 'node:fs'

const built = readdirSync('dist', { recursive: true })
  .filter((file) => /\.m?js$/.test(file))
  .map((file) => `dist/${file}`)

/** These need the real thing, which `npm run test:stacks`, `test:redis` and `test:postgres` have. */
const TESTED_ELSEWHERE = /opentelemetry|stores\/redis|integrations\/postgres/

export default () => built.filter((file) => !TESTED_ELSEWHERE.test(file))
