import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { fileURLToPath } from 'node:url'
import t from 'tap'
import { buildApp } from '../../examples/app.mjs'
import { thumbnail } from '../../examples/png.mjs'
import { listen } from '../helpers/app.mjs'
import { blocksOf, importCode, PAGES, urlOf } from './pages.mjs'

const DOCUMENTED_ORIGIN = 'http://127.0.0.1:3000'

const example = spawn(process.execPath, [fileURLToPath(urlOf('examples/server.mjs'))], {
  env: { PORT: '0' },
  stdio: ['ignore', 'pipe', 'inherit']
})
t.teardown(() => example.kill())
const printedUrl = new URL(/http:\S+/.exec((await once(example.stdout, 'data'))[0])[0])
const { origin } = printedUrl

/** Sends what a curl command would. It knows the options that the docs use, and throws on any other. */
async function curl (command) {
  const [program, ...words] = Array.from(command.matchAll(/'([^']*)'|\S+/g), ([word, quoted]) => quoted ?? word)
  const init = { headers: [] }
  let url
  while (words.length > 0) {
    const word = words.shift()
    if (word === '-H') init.headers.push(words.shift().split(': '))
    else if (word === '-d') Object.assign(init, { method: 'POST', body: words.shift() })
    else if (program === 'curl' && word.startsWith('http')) url = word
    else if (word !== '-N') throw new Error(`Unknown word ${word} in ${command}`)
  }
  return (await fetch(url, init)).text()
}

/** Runs a `console` block's command, and compares the JSON that it prints with the JSON that follows it. */
async function assertTranscript (t, block, origin) {
  const [, command, documented] = /^\$ (.*?)\n(\{.*)$/s.exec(block)
  const stdout = await curl(command.replace(DOCUMENTED_ORIGIN, origin))
  const compact = (text) => JSON.stringify(text.trim().split(/\n(?=\{)/).map((json) => JSON.parse(json)))
  t.equal(compact(stdout), compact(documented), command.split('\n')[0])
}

t.test('the example prints a batch URL that works', async (t) => {
  t.equal(printedUrl.hostname, '127.0.0.1')
  t.hasStrict(await (await fetch(printedUrl)).json(), { f: { body: { foo: 1 } }, b: { body: { bar: 2 } } })
})

t.test('curl gets every documented answer from the example', async (t) => {
  const blocks = PAGES.flatMap((page) => blocksOf(page, 'console'))
  t.equal(blocks.length, 7)
  for (const block of blocks) await assertTranscript(t, block, origin)
})

t.test("the README's server and client run as they are written", async (t) => {
  const [server, , client] = blocksOf('README.md', 'js')
  const { fastify } = await importCode(`${server.replace('port: 3000', 'port: 0')}export { fastify }`)
  t.teardown(() => fastify.close())
  await assertTranscript(t, blocksOf('README.md', 'console')[0], fastify.listeningOrigin)

  const requests = []
  fastify.server.on('request', ({ url }) => requests.push(url))
  const { foo, bar } = await importCode(
    `${client.replace(DOCUMENTED_ORIGIN, fastify.listeningOrigin)}export { foo, bar }`
  )
  t.strictSame([await foo.json(), await bar.json(), requests], [{ foo: 1 }, { bar: 2 }, ['/batch']])
})

t.test("the README's pipeline runs as it is written, as one request", async (t) => {
  const app = await buildApp()
  const requests = []
  app.server.on('request', ({ method, url }) => requests.push(`${method} ${url}`))
  t.teardown(() => app.close())
  const code = blocksOf('README.md', 'js')[1].replace(DOCUMENTED_ORIGIN, await listen(app))

  const { me, products } = await importCode(`${code}export { me, products }`)

  t.strictSame(requests, ['POST /shop/batch'])
  t.strictSame([me.body.name, products.ok, products.results.length], ['Demo', true, 12])
  t.equal(products.results[1].body.name, 'scones')
})

t.test('a gallery: 25 thumbnails in one batch, each with its own bytes or failure', async (t) => {
  const ids = Array.from({ length: 25 }, (_, index) => index % 6 === 5 ? 100 + index : index + 1)
  const results = await (await fetch(`${origin}/batch?${ids.map((id) => `t${id}=/thumbnails/${id}`).join('&')}`)).json()
  t.strictSame(
    Object.values(results).map(({ status, encoding, body }) => [
      status,
      encoding ? Buffer.from(body, encoding) : body.message
    ]),
    ids.map((id) => (id > 100 ? [404, `There is no thumbnail ${id}`] : [200, thumbnail(id)]))
  )
})
