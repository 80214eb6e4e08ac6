import { readdirSync } from 'node:fs'

const built = readdirSync('dist', { recursive: true }).filter((file) => /\.m?js$/.test(file)).map((file) => `dist/${file}`)

export default () => built
