import { MemoryStore } from '../../dist/jobs/stores/memory.js'
import { createApp, post, signal } from '../helpers/app.mjs'

export const ANN = { 'x-user': 'ann' }
export const ASYNC = { ...ANN, prefer: 'respond-async' }
/** These are the methods that a store needed in version 0.1. */
export const STORE_METHODS = ['claim', 'write', 'cancel', 'read']

/**
 * Creates an app with jobs, which does not drain when it closes. Its route `/gate` answers once `app.open` has fired.
 * A test can replace the methods of `app.store`, and `app.stored` lists the arguments of every call to them.
 */
export async function createJobApp (t, { jobs, ...options } = {}, serverOptions) {
  const memory = new MemoryStore()
  const stored = []
  const store = Object.fromEntries(STORE_METHODS.map((method) => [method, (...args) => {
    stored.push(args)
    return memory[method](...args)
  }]))
  const owner = ({ headers }) => headers['x-user']
  const app = await createApp(t, { jobs: { owner, store, drain: 0, ...jobs }, ...options }, serverOptions)
  const open = signal()
  app.all('/gate', { config: { batchAtomic: true } }, () => open.then(() => 'passed'))
  return Object.assign(app, { store, stored, open })
}

/** Starts a job, and gives its URL. */
export async function start (app, batch, headers, url) {
  const response = await post(app, batch, { ...ASYNC, ...headers }, url)
  if (response.statusCode !== 202) throw new Error(`No job was started: ${response.body}`)
  return response.headers.location
}

export const check = (app, url, headers = ANN) => app.inject({ url, headers })
export const cancel = (app, url, headers = ANN) => app.inject({ method: 'DELETE', url, headers })

/** Polls until the response meets the condition, which by default is that the job has ended. */
export async function checkUntil (app, url, isWanted = ({ statusCode }) => statusCode !== 202) {
  for (;;) {
    const response = await check(app, url)
    if (isWanted(response)) return response
    await new Promise((resolve) => setTimeout(resolve, 5))
  }
}

export const waitForResults = async (app, url) => (await checkUntil(app, url)).json()

/** Runs a batch as a job and as an ordinary batch, with and without the envelope, and compares the two responses. */
export async function assertStoredAsSent (t, batch) {
  for (const envelope of [true, false]) {
    const app = await createJobApp(t, { envelope, transaction: (run) => run() })
    app.open.fire()

    const stored = await checkUntil(app, await start(app, batch))

    t.equal(stored.body, (await post(app, batch)).body)
  }
}
