// This file starts, finds and cancels the jobs of one registration. A job runs only in the process whose claim the
// store has accepted, and nothing is ever run again. All that other processes need to know of it is in the store.

import type { FastifyBaseLogger } from 'fastify'
import type { BatchJobTimes } from '../../types/jobs.js'
import type { BatchJobProgress } from '../../types/wire.js'
import type { Call } from '../batch/call.js'
import type { BatchContext } from '../batch/context.js'
import type { Scheduler } from '../batch/schedule/scheduler.js'
import type { CallResponse } from '../dispatch/call-response.js'
import {
  jobNotFoundError, jobRefusedError, keyForgottenError, keyReusedError, outcomeUnknownError
} from '../errors/index.js'
import type { JobSettings } from '../options/jobs.js'
import type { IdempotencyKey } from './idempotency-key.js'
import {
  createJobId, deriveSlot, deriveStoreKey, fingerprintBody, isJobId, isSameJobId, type JobScope
} from './ids.js'
import { decodeHead, decodeResponses, encodeHead, type Head } from './record.js'
import { Recorder } from './recorder.js'
import { RunningJobs, type Place } from './running.js'
import { ExternalStore } from './stores/external.js'
import { MemoryStore, StoreFullError } from './stores/memory.js'

export interface JobOwner extends JobScope {
  readonly log: FastifyBaseLogger
}

/** A checked batch that is to run as a job. */
export interface JobRequest {
  readonly calls: readonly Call[]
  readonly body: Buffer
  readonly key: IdempotencyKey | undefined
  /** This is present if the client says that an earlier attempt may have started the job. */
  readonly resend: Resend | undefined
  readonly schedule: (beforeDispatch: BatchContext['beforeDispatch']) => Scheduler
  readonly run: (scheduler: Scheduler) => Promise<void>
}

export interface Resend {
  /** The milliseconds between the first attempt and this one. */
  readonly age: number
  /** The true age may be greater by this many milliseconds. */
  readonly margin: number
  /** The id of an epoch of the store that the client has found to be older than its first attempt. */
  readonly trustedEpoch?: string
}

export interface StartedJob {
  readonly id: string
  /** This is present if this request runs the job, and absent if its key had started the job before. */
  readonly own?: OwnJob
}

export interface OwnJob {
  readonly scheduler: Scheduler
  /** It resolves when the calls have ended, and the store has either taken their results or failed once. */
  readonly ended: Promise<void>
}

export interface FoundJob {
  readonly progress: BatchJobProgress
  readonly names: readonly string[]
  /** This is present once the job has ended. */
  readonly readResponses?: () => CallResponse[]
}

const STORE_UNREACHABLE = 'the job store is full or out of reach'
const MEMORY_FULL = 'the memory store has no room left for this caller until older jobs expire ("jobs.ttl")'

export class Jobs {
  readonly running: RunningJobs
  readonly #store: MemoryStore | ExternalStore

  constructor (private readonly settings: JobSettings) {
    this.running = new RunningJobs(settings.maxRunning)
    this.#store = settings.store === undefined ? new MemoryStore() : new ExternalStore(settings.store)
  }

  /** Starts the job, or finds the one that its key has started before. */
  async start (owner: JobOwner, request: JobRequest): Promise<StartedJob> {
    const { calls, body, key, resend } = request
    const id = createJobId(owner, key?.bare)
    const storeKey = deriveStoreKey(owner, id)
    const head = { id, fingerprint: key && fingerprintBody(body, key.bare), names: calls.map(({ spec }) => spec.name) }
    // This comes first because it can refuse the batch, which must not use up the key.
    const job = this.#prepare(owner, request, storeKey, id)

    if (key !== undefined) {
      // The memory store cannot hold a job of an earlier release.
      const quotedJob = this.settings.store && await this.#findUnderQuotedKey(owner, key, body, head)
      if (quotedJob !== undefined) return quotedJob
      if (resend !== undefined || this.running.findRefusal(owner.owner) !== undefined) {
        const earlier = await this.#callStore(owner, () => this.#store.read(storeKey))
        if (earlier !== undefined) return matchEarlierJob(decodeHead(earlier.head), head.fingerprint)
        if (resend !== undefined) await this.#assertNotForgotten(owner, storeKey, resend)
      }
    }
    const refusal = this.running.findRefusal(owner.owner)
    if (refusal !== undefined) throw jobRefusedError(refusal)

    const place: Place = { owner: owner.owner, storeKey }
    this.running.add(place)
    try {
      const earlierHead = await this.#claim(owner, storeKey, head)
      if (earlierHead !== undefined) return matchEarlierJob(earlierHead, head.fingerprint)
      place.job = job
      return { id, own: { scheduler: job.scheduler, ended: this.#run(request, place as Required<Place>) } }
    } finally {
      if (place.job === undefined) this.running.delete(place)
    }
  }

  async find (owner: JobOwner, id: string): Promise<FoundJob | undefined> {
    if (!isJobId(id)) return
    const stored = await this.#callStore(owner, () => this.#store.read(deriveStoreKey(owner, id)))
    if (stored === undefined) return
    const head = decodeHead(stored.head)
    if (!isSameJobId(head.id, id)) return

    const { names, names: { length: total } } = head
    const { entries, ended, mayHaveLostWrites } = stored
    if (entries === undefined) return { names, progress: { id, state: 'running', ended, total } }
    const readResponses = (): CallResponse[] => decodeResponses(head, entries, mayHaveLostWrites)
    return { names, progress: { id, state: 'ended', ended: total, total }, readResponses }
  }

  async cancel (owner: JobOwner, id: string): Promise<FoundJob> {
    const found = await this.find(owner, id)
    if (found === undefined) throw jobNotFoundError()
    const storeKey = deriveStoreKey(owner, id)
    await this.#callStore(owner, () => this.#store.cancel(storeKey))
    this.running.stop(storeKey)
    return found
  }

  #prepare ({ log }: JobOwner, request: JobRequest, storeKey: string, id: string): Required<Place>['job'] {
    const onCancel = (): void => scheduler.stop()
    const leaseTerms = this.#getLeaseTerms(id)
    const recorder = new Recorder(request.calls, { store: this.#store, storeKey, leaseTerms, log, onCancel })
    const scheduler = request.schedule(recorder.beforeDispatch)
    scheduler.onEnded(recorder.onEnded)
    return { scheduler, recorder }
  }

  #getLeaseTerms (jobId: string): BatchJobTimes {
    return { lease: this.settings.lease, ttl: this.settings.ttl, jobId }
  }

  /** Stores the head, unless the key has an earlier job. It then returns that job's head. */
  async #claim (owner: JobOwner, storeKey: string, head: Head): Promise<Head | undefined> {
    const text = encodeHead(head)
    let storedText
    try {
      storedText = await this.#store.claim(storeKey, text, this.#getLeaseTerms(head.id), owner.owner)
    } catch (error) {
      owner.log.error({ err: error }, 'the job store failed')
      if (error instanceof StoreFullError) throw jobRefusedError(MEMORY_FULL)
      // A store that cannot be asked may hold an earlier job with this key.
      const hasKey = head.fingerprint !== undefined
      throw hasKey ? outcomeUnknownError(STORE_UNREACHABLE) : jobRefusedError(STORE_UNREACHABLE)
    }
    return storedText === text ? undefined : decodeHead(storedText)
  }

  async #run (request: JobRequest, place: Required<Place>): Promise<void> {
    const { scheduler, recorder } = place.job
    recorder.start()
    // The drain may have ended while the store was answering the claim.
    if (this.running.state === 'stopped') {
      recorder.stopRetrying()
      scheduler.stop()
    }
    await request.run(scheduler)
    const ending = recorder.end()
    recorder.settled().then(() => this.running.delete(place))
    await ending
  }

  /** A key that the store does not have proves that nothing ran only if the store has lost nothing since then. */
  async #assertNotForgotten (owner: JobOwner, storeKey: string, resend: Resend): Promise<void> {
    const { age, margin, trustedEpoch } = resend
    if (age >= this.settings.ttl) throw keyForgottenError(undefined)
    const epoch = await this.#callStore(owner, () => this.#store.readEpoch(storeKey))
    if (epoch.age < age + margin && epoch.id !== trustedEpoch) throw keyForgottenError(epoch)
  }

  /**
   * Finds a job that version 0.1 has stored under the quoted spelling of the key. If the key was sent quoted and has no
   * such job, this leaves a head there that points to the bare key's job, so that a process of version 0.1 does not run
   * a retry again during a rolling deploy.
   */
  async #findUnderQuotedKey (
    owner: JobOwner,
    { quoted, wasSentQuoted }: IdempotencyKey,
    body: Buffer,
    head: Head
  ): Promise<StartedJob | undefined> {
    const slot = deriveSlot(owner, quoted)
    const storeKey = deriveStoreKey(owner, slot)
    const { lease, ttl, timeout } = this.settings
    const storedText = await this.#callStore(owner, async () => {
      if (!wasSentQuoted) return (await this.#store.read(storeKey))?.head
      const pointer = encodeHead({ ...head, fingerprint: fingerprintBody(body, quoted) })
      return await this.#store.claim(storeKey, pointer, { lease, ttl: ttl + timeout, jobId: head.id })
    })
    if (storedText === undefined) return
    const stored = decodeHead(storedText)
    if (!stored.id.startsWith(slot)) return
    // Version 0.1 may have stored one job for each spelling, and each request must then get its own.
    const bareStoreKey = deriveStoreKey(owner, head.id)
    if (!wasSentQuoted && await this.#callStore(owner, () => this.#store.read(bareStoreKey))) return
    return matchEarlierJob(stored, fingerprintBody(body, quoted))
  }

  async #callStore<Result> ({ log }: JobOwner, call: () => Promise<Result>): Promise<Result> {
    try {
      return await call()
    } catch (error) {
      log.error({ err: error }, 'the job store failed')
      throw outcomeUnknownError(STORE_UNREACHABLE)
    }
  }
}

function matchEarlierJob (earlier: Head, fingerprint: string | undefined): StartedJob {
  if (earlier.fingerprint !== fingerprint) throw keyReusedError()
  return { id: earlier.id }
}
