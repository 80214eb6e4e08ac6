import { MemoryStore } from '../../dist/jobs/stores/memory.js'
import { createApp, post, signal } from '../helpers/app.mjs'

export const ANN = { 'x-user': 'ann' }
export const ASYNC = { ...ANN, prefer: 'respond-async' }

/**
 * An app with jobs on a memory store. `/gate` answers once `app.open` has fired. `app.store` can be tampered with, and
 * `app.stored` lists all that it has been sent.
 */
export async function createJobApp (t, { jobs, ...options } = {}, serverOptions) {
  const memory = new MemoryStore()
  const stored = []
  const store = Object.fromEntries(['claim', 'write', 'cancel', 'read'].map((method) => [method, (...args) => {
    stored.push(args)
    return memory[method](...args)
  }]))
  const owner = ({ headers }) => headers['x-user']
  const app = await createApp(t, { jobs: { owner, store, ...jobs }, ...options }, serverOptions)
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

/** Checks until the answer meets the condition. By default, until the job has ended. */
export async function checkUntil (app, url, isWanted = ({ statusCode }) => statusCode !== 202) {
  for (;;) {
    const response = await check(app, url)
    if (isWanted(response)) return response
    await new Promise((resolve) => setTimeout(resolve, 5))
  }
}

export const resultsOf = async (app, url) => (await checkUntil(app, url)).json()
