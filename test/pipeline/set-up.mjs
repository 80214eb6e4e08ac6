import { createPipeline } from 'fastify-batch/pipeline'
import { createApp, jsonUrl, listen } from '../helpers/app.mjs'

/** Makes a pipeline that notes each exchange: `batches` has what it sent, and `responses` promises of what it got. */
export function createWatchedPipeline (url, options) {
  const batches = []
  const responses = []
  async function send (target, init) {
    batches.push(JSON.parse(init.body))
    const response = await fetch(target, init)
    responses.push(response.clone().text().catch(() => ''))
    return response
  }
  return { batches, responses, run: createPipeline({ url, fetch: send, ...options }) }
}

/** Starts the common test app with a few more routes, and a pipeline for it. The product "404" does not exist. */
export async function setUp (t, serverOptions, options) {
  const app = await createApp(t, serverOptions)
  app.get('/products/:id', async ({ params: { id } }, reply) => reply.code(id === '404' ? 404 : 200).send({ id }))
  app.post('/write', { config: { batchAtomic: true } }, async ({ batch }) => batch.transaction)
  return { app, ...createWatchedPipeline(`${await listen(app)}/batch`, options) }
}

export const getProduct = (api, id) => api.get('/products/{id}', { path: { id } })

/** Makes a call whose body is the given value, and returns that pending body. */
export const getJson = (api, value) => api.get(jsonUrl(value)).body
