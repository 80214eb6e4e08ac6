import type { FastifyBaseLogger } from 'fastify'
import type { BatchJobStore } from '../../types/jobs.js'
import type { BatchJobProgress } from '../../types/wire.js'
import type { Call } from '../batch/call.js'
import type { BatchContext } from '../batch/context.js'
import type { Scheduler } from '../batch/schedule/scheduler.js'
import type { CallResponse } from '../dispatch/call-response.js'
import { jobNotFoundError, jobsUnavailableError, keyReusedError } from '../errors/index.js'
import type { JobSettings } from '../options/jobs.js'
import { fingerprintOf, isId, isSameId, newId, storeKeyOf, type Scope } from './ids.js'
import { MemoryStore } from './stores/memory.js'
import { askStore } from './stores/timeout.js'
import { readHead, readResults, writeHead, type Head } from './record.js'
import { Recorder } from './recorder.js'

export interface Asker extends Scope {
  readonly log: FastifyBaseLogger
}

/** A checked batch that is to run as a job. */
export interface JobRequest {
  readonly calls: readonly Call[]
  readonly body: Buffer
  readonly idempotencyKey: string | undefined
  readonly schedule: (gate: BatchContext['beforeDispatch']) => Scheduler
  /** Called if the job is new, once it is stored. */
  readonly run: (scheduler: Scheduler) => Promise<void>
}

export interface Started {
  readonly id: string
  /** Present if this request is the one that runs it. `ended` resolves when its calls have. */
  readonly own?: { readonly scheduler: Scheduler, readonly ended: Promise<unknown> }
}

export interface Found {
  readonly progress: BatchJobProgress
  readonly names: readonly string[]
  /** Present once it has ended. */
  readonly results?: () => CallResponse[]
}

interface Running {
  readonly key: string
  /** Present once the claim has shown that the job is this request's to run. */
  scheduler?: Scheduler
  /** Settles when the store has had its last word. */
  settled?: Promise<unknown>
}

/** The jobs of one registration. All that other servers need to know of them is in the store. */
export class Jobs {
  readonly #store: BatchJobStore
  readonly #running = new Set<Running>()
  #isClosing = false

  constructor (private readonly settings: JobSettings) {
    this.#store = settings.store ?? new MemoryStore()
  }

  /** Starts the job, or finds the one that its key has started before. */
  async start (asker: Asker, request: JobRequest): Promise<Started> {
    const { calls, body, idempotencyKey } = request
    const id = newId(asker, idempotencyKey)
    const key = storeKeyOf(asker, id)
    const fingerprint = idempotencyKey && fingerprintOf(body, idempotencyKey)
    const head = { id, fingerprint, names: calls.map(({ spec }) => spec.name) }

    const { lease, ttl, maxRunning } = this.settings
    const onCancel = (): void => scheduler.stop()
    const recorder = new Recorder(calls, { store: this.#store, key, lease, ttl, log: asker.log, onCancel })
    const scheduler = request.schedule(recorder.gate)
    scheduler.onEnded(recorder.onEnded)

    if (this.#isClosing || this.#running.size >= maxRunning) {
      const earlier = await this.#ask(asker, () => this.#store.read(key))
      if (earlier !== undefined) return sameJob(earlier.head, head)
      throw jobsUnavailableError(this.#isClosing ? 'the server is closing' : `${maxRunning} jobs are running ("maxRunning")`)
    }

    const running: Running = { key }
    this.#running.add(running)
    const text = writeHead(head)
    const claimed = this.#claim(asker, key, text)
    const ended = claimed.then(async (stored) => {
      if (stored !== text) return
      running.scheduler = scheduler
      await this.#run(request, scheduler, recorder)
    })
    running.settled = ended
      .then(() => recorder.insist(() => this.#isClosing), () => {})
      .finally(() => this.#running.delete(running))
    const stored = await claimed
    return stored === text ? { id, own: { scheduler, ended } } : sameJob(stored, head)
  }

  async find (asker: Asker, id: string): Promise<Found> {
    const stored = isId(id) ? await this.#ask(asker, () => this.#store.read(storeKeyOf(asker, id))) : undefined
    const head = stored && readHead(stored.head)
    if (stored === undefined || head === undefined || !isSameId(head.id, id)) throw jobNotFoundError()

    const { names, names: { length: total } } = head
    const { entries, ended } = stored
    if (entries === undefined) return { names, progress: { id, state: 'running', ended, total } }
    return { names, progress: { id, state: 'ended', ended: total, total }, results: () => readResults(head, entries) }
  }

  async cancel (asker: Asker, id: string): Promise<Found> {
    const found = await this.find(asker, id)
    const key = storeKeyOf(asker, id)
    await this.#ask(asker, () => this.#store.cancel(key))
    for (const running of this.#running) if (running.key === key) running.scheduler?.stop()
    return found
  }

  /** Stops every job as at its deadline, and waits until that is recorded. */
  async close (): Promise<void> {
    this.#isClosing = true
    for (const { scheduler } of this.#running) scheduler?.stop()
    await Promise.all(Array.from(this.#running, ({ settled }) => settled))
  }

  /** A claim that lands after its caller has had a 503 is taken back, so that the key can be used again. */
  async #claim (asker: Asker, key: string, head: string): Promise<string> {
    const { lease, ttl } = this.settings
    const claiming = (async () => await this.#store.claim(key, head, { lease, ttl }))()
    try {
      return await this.#ask(asker, () => claiming)
    } catch (error) {
      const takeBack = (): unknown => this.#store.write(key, { entries: {}, ended: 0 }, { lease: 0, ttl: 0 })
      claiming.then((stored) => stored === head && takeBack()).catch(() => {})
      throw error
    }
  }

  async #run ({ run }: JobRequest, scheduler: Scheduler, recorder: Recorder): Promise<void> {
    recorder.begin()
    if (this.#isClosing) scheduler.stop()
    await run(scheduler)
    await recorder.end()
  }

  async #ask<Answer> ({ log }: Asker, ask: () => Promise<Answer>): Promise<Answer> {
    try {
      return await askStore(ask)
    } catch (error) {
      log.error({ err: error }, 'the job store failed')
      throw jobsUnavailableError('the job store is full or out of reach')
    }
  }
}

function sameJob (stored: string, { fingerprint }: Head): Started {
  const earlier = readHead(stored)
  if (earlier.fingerprint !== fingerprint) throw keyReusedError()
  return { id: earlier.id }
}
