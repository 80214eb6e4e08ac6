import { createApp } from '../helpers/app.mjs'

export const ATOMIC = { config: { batchAtomic: true } }

export const write = (value, more) => ({ method: 'POST', url: `/write/${value}`, group: 'g', ...more })
export const writeEach = (each) => write('{value}', { each, use: { '{value}': 'item' } })
export const listCodes = (results) =>
  Object.values(results).map(({ body }) => body?.code?.replace('FST_BATCH_', ''))
export const listErrors = (app) => app.logs.filter(({ level }) => level === 50).map(({ msg }) => msg)

/**
 * `app.events` lists what happens to the store. `/write/:value` sets a cookie, fails for "bad" and never answers for
 * "hang". `hook` gets the working transaction, and may wrap or replace it.
 */
export async function setUp (t, { hook = (transact) => transact(), ...options } = {}, serverOptions) {
  const events = []
  let count = 0
  const transact = async (run) => {
    events.push('begin')
    await run({ id: ++count }).then(() => events.push('commit'), (error) => {
      events.push('rollback')
      throw error
    })
  }
  const transaction = (run, request) => hook(() => transact(run), run, request)
  const app = await createApp(t, { transaction, ...options }, serverOptions)
  app.post('/write/:value', ATOMIC, async ({ params: { value }, batch }, reply) => {
    events.push(value)
    if (value === 'hang') return reply
    reply.code(value === 'bad' ? 409 : 201).header('set-cookie', `${value}=1; Path=/`)
    return { value, transaction: batch?.transaction?.id }
  })
  return Object.assign(app, { events })
}
