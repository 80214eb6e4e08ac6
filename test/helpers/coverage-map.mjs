import { readdirSync } from 'node:fs'

const built = readdirSync('dist', { recursive: true })
  .filter((file) => /\.m?js$/.test(file))
  .map((file) => `dist/${file}`)

/** These need the real thing, which `npm run test:stacks` and `test:redis` have. */
const TESTED_ELSEWHERE = /opentelemetry|stores\/redis/

export default () => built.filter((file) => !TESTED_ELSEWHERE.test(file))
