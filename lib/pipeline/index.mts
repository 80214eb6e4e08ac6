// The pipeline records the caller's function as a plan, sends the plan as one batch, and fills in what was returned.

import type * as published from '../../types/pipeline.mjs'
import type { PipelineError, PipelineOptions, RunOptions } from '../../types/pipeline.mjs'
import type { BatchResponse } from '../../types/wire.js'
import { assertNoFailure } from './failures.mjs'
import type { Layout } from './layout.mjs'
import { assertKnownKeys, fail, NOT_ASYNC } from './misuse.mjs'
import type { Plan } from './plan.mjs'
import { recordPlan, type UntypedApi } from './record.mjs'
import { Frame } from './results.mjs'
import { send } from './send.mjs'
import { KeyStream } from './stream.mjs'
import { WrittenBatch } from './write.mjs'

type Write = (api: UntypedApi) => unknown

/** The results of a batch, and the layout in which that batch was written. */
interface Answer {
  readonly layout: Layout
  readonly response: BatchResponse
}

const PIPELINE_OPTIONS: Record<keyof PipelineOptions, true> =
  { url: true, fetch: true, headers: true, credentials: true, throwOnError: true, queryArrays: true }
const RUN_OPTIONS: Record<keyof RunOptions, true> = { signal: true, job: true, onProgress: true, throwOnError: true }

/** The server may be upgraded at any time, so the finding that it is old expires. */
const OLD_SERVER_MEMORY_MS = 60_000
/** A server of version 0.1 says this before it runs anything. In JSON text, the quotes are escaped. */
const OLD_SERVER_REFUSAL = /\\"(select|when|calls|as)\\" is not a field of a call/

class Runner {
  #oldServerUntil = 0

  constructor (private readonly options: PipelineOptions) {}

  async run (write: Write, runOptions: RunOptions = {}): Promise<unknown> {
    const throwOnError = this.#readThrowOnError(runOptions)
    const plan = recordPlan(write)
    const { layout, response } = await this.#send(plan, this.#write(plan, false), runOptions)

    const frame = new Frame(layout, response)
    // A response that lacks a result is not a batch's, even if the shape would never read that result.
    for (const step of layout.listEntries(plan.steps)) frame.getWireResult(step)
    if (throwOnError) assertNoFailure(plan, layout, frame, plan.steps)
    return frame.resolve(plan.shape)
  }

  stream (write: Write, runOptions: RunOptions = {}): KeyStream['promises'] {
    const throwOnError = this.#readThrowOnError(runOptions)
    const plan = recordPlan(write)
    const stream = new KeyStream(plan, throwOnError)
    const batch = this.#write(plan, false)
    stream.settleReadyKeys(batch.layout)
    this.#send(plan, batch, runOptions, stream).catch((error) => stream.rejectOpenKeys(error))
    return stream.promises
  }

  #readThrowOnError (runOptions: RunOptions): boolean {
    assertKnownKeys(runOptions, RUN_OPTIONS, 'run')
    const throwOnError = runOptions.throwOnError ?? this.options.throwOnError ?? false
    return typeof throwOnError === 'boolean' ? throwOnError : fail('"throwOnError" takes true or false')
  }

  #write (plan: Plan, isForOldServer: boolean): WrittenBatch {
    return new WrittenBatch(plan, { queryArrays: this.options.queryArrays, isForOldServer })
  }

  /** A server of version 0.1 refuses `select` and runs nothing. The batch is then sent in the form that it knows. */
  async #send (plan: Plan, batch: WrittenBatch, runOptions: RunOptions, stream?: KeyStream): Promise<Answer> {
    const post = async ({ layout, names }: WrittenBatch, body: string, options = this.options): Promise<Answer> => {
      // Writing the body has given an async helper the few microtasks that it needs to show itself.
      if (plan.state.hasAsyncHelper) fail(NOT_ASYNC)
      plan.state.isSent = true
      const lines = stream && { names, onResult: stream.addResult.bind(stream, layout) }
      return { layout, response: await send(body, options, runOptions, lines) }
    }

    // The key of a job is accepted again only with the same bytes, so those must not depend on earlier runs.
    if (!runOptions.job && Date.now() < this.#oldServerUntil) {
      const oldBatch = this.#write(plan, true)
      if (!oldBatch.needsNewServer) return await post(oldBatch, await oldBatch.stringify())
    }
    const body = await batch.stringify()
    try {
      return await post(batch, body)
    } catch (thrown) {
      const error = thrown as PipelineError
      if (!isOldServerRefusal(error, runOptions)) throw error
      const oldBatch = this.#write(plan, true)
      if (oldBatch.needsNewServer) {
        throw Object.assign(error, { message: 'This pipeline needs fastify-batch 0.2 on the server' })
      }
      const answer = await post(oldBatch, await oldBatch.stringify(), keepKey(this.options, error.key))
      this.#oldServerUntil = Date.now() + OLD_SERVER_MEMORY_MS
      return answer
    }
  }
}

/**
 * Any other 400 may have come after the calls ran, from a hook or a proxy. The words are looked for in the whole body,
 * because the app's error handler may have moved them. An earlier attempt of a job may have run on another server.
 */
function isOldServerRefusal ({ status, outcome, body }: PipelineError, { job }: RunOptions): boolean {
  return status === 400 && (!job || outcome === 'not-run') && OLD_SERVER_REFUSAL.test(JSON.stringify(body))
}

/** A job that is sent again stays under its key, whereas the transport would make a new one. */
function keepKey (options: PipelineOptions, key: string | undefined): PipelineOptions {
  if (key === undefined) return options
  async function headers (): Promise<Headers> {
    const merged = new Headers(typeof options.headers === 'function' ? await options.headers() : options.headers)
    merged.set('idempotency-key', key as string)
    return merged
  }
  return { ...options, headers }
}

export const createPipeline = ((options: PipelineOptions = {}) => {
  assertKnownKeys(options, PIPELINE_OPTIONS, 'createPipeline')
  if (![undefined, 'comma', 'repeat'].includes(options.queryArrays)) fail('"queryArrays" takes "comma" or "repeat"')
  const runner = new Runner(options)
  const members: Record<keyof published.Pipeline, unknown> = { stream: runner.stream.bind(runner) }
  return Object.assign(runner.run.bind(runner), members)
}) as typeof published.createPipeline
