import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { fileURLToPath } from 'node:url'
import t from 'tap'
import { thumbnail } from '../../examples/png.mjs'
import { projectUrl } from './pages.mjs'

const example = spawn(process.execPath, [fileURLToPath(projectUrl('examples/server.mjs'))], {
  env: { PORT: '0' },
  stdio: ['ignore', 'pipe', 'inherit']
})
t.teardown(() => example.kill())
const [firstOutput] = await once(example.stdout, 'data')
const printedUrl = new URL(/http:\S+/.exec(firstOutput)[0])

t.test('the example prints a batch URL that works', async (t) => {
  const response = await fetch(printedUrl)

  t.equal(printedUrl.hostname, '127.0.0.1')
  t.hasStrict(await response.json(), { f: { body: { foo: 1 } }, b: { body: { bar: 2 } } })
})

t.test('a gallery: 25 thumbnails in one batch, each with its own bytes or failure', async (t) => {
  const ids = Array.from({ length: 25 }, (_, index) => index % 6 === 5 ? 100 + index : index + 1)
  const query = ids.map((id) => `t${id}=/thumbnails/${id}`).join('&')

  const response = await fetch(`${printedUrl.origin}/batch?${query}`)

  const results = Object.values(await response.json())
  t.strictSame(
    results.map(({ status, encoding, body }) => [status, encoding ? Buffer.from(body, encoding) : body.message]),
    ids.map((id) => (id > 100 ? [404, `There is no thumbnail ${id}`] : [200, thumbnail(id)]))
  )
})
