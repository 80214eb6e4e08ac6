import { buildApp } from './app.mjs'

const app = await buildApp()
const origin = await app.listen({ host: '127.0.0.1', port: Number(process.env.PORT ?? 3000) })

console.log(`Try a batch:    ${origin}/batch?f=/foo&b=/bar`)
console.log(`See the shop:   ${origin}/`)
