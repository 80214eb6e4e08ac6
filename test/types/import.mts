import Fastify, { type FastifyRequest } from 'fastify'
import plugin, {
  batchPlugin,
  type BatchLine,
  type BatchOptions,
  type BatchRequest,
  type BatchResponse
} from 'fastify-batch'
import { createBatchFetch } from 'fastify-batch/client'
import { redisStore } from 'fastify-batch/redis'
import { Redis } from 'ioredis'

const app = Fastify()
const options: BatchOptions = {
  format: 'graph',
  dispatch: 'direct',
  callHeaders: ['x-note'] as const,
  routeOptions: { bodyLimit: 1, config: { batch: false } },
  allow: async (call, request) => call.url.startsWith('/api') && request.ip !== ''
}
app.register(plugin)
app.register(batchPlugin, { ...options, prefix: '/v1' })
Fastify({ http2: true }).register(batchPlugin)
// @ts-expect-error: not a format
app.register(batchPlugin, { format: 'xml' })
// @ts-expect-error: not a number
app.register(batchPlugin, { maxCalls: '10' })

app.get('/', { config: { batch: true } }, (request) => {
  const parent: FastifyRequest | undefined = request.batch?.parent
  // @ts-expect-error: null outside a batch
  return [parent, request.batch.name]
})
// @ts-expect-error: not a boolean
app.get('/', { config: { batch: 'no' } }, () => '')

export const batch: BatchRequest = { a: '/a', b: { url: '/b/{id}', use: { '{id}': '/a/body/id' } } }
// @ts-expect-error: a call needs a URL
export const withoutUrl: BatchRequest = { a: { method: 'GET' } }
const constant = { a: '/a', b: { url: '/b', dependsOn: ['a'], headers: { accept: 'text/html' } } } as const
export const constantBatch: BatchRequest = constant
export const clientBatch: import('fastify-batch/client').BatchRequest = constant
export const observed: BatchOptions = {
  maxServerBytes: 1,
  onResult: ({ route, code }, { log }) => log.info({ route, code })
}
export const readStatus = (response: BatchResponse<'a'>): number => response.a.status
// @ts-expect-error: not a name of this batch
export const wrongName = (response: BatchResponse<'a'>): number => response.b.status
export const readId = (line: BatchLine<{ id: number }>): number | undefined => line.body?.id

export const batchFetch: typeof fetch = createBatchFetch({ url: '/batch', maxCalls: 10, wait: 5, stream: true, fetch })
// @ts-expect-error: not a number
createBatchFetch({ wait: '5' })

const jobs = { owner: (request: FastifyRequest) => request.headers.authorization, store: redisStore(new Redis()) }
app.register(batchPlugin, { jobs, transaction: (run) => run({}) })
// @ts-expect-error: jobs need an owner
app.register(batchPlugin, { jobs: {} })
app.post('/', { config: { batchAtomic: true } }, ({ batch }) => [batch?.transaction, batch?.index])
