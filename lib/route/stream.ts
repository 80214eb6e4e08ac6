import { Readable } from 'node:stream'
import { setImmediate as nextTurn } from 'node:timers/promises'
import type { FastifyReply } from 'fastify'
import type { BatchBudget } from '../batch/limits/byte-budget.js'
import type { Call } from '../batch/call.js'
import type { CallRecord } from '../batch/call-record.js'
import type { Scheduler } from '../batch/schedule/scheduler.js'
import { joinBytes, EMPTY_BUFFER, type Pieces } from '../bytes.js'
import { changesCookies, countHeldBytes } from '../dispatch/call-response.js'
import { truncate } from '../errors/index.js'
import type { DecodedBatch } from '../formats/format.js'
import { NDJSON_TYPE } from '../media-type.js'
import { SLICE_BYTES } from './connection.js'
import { forwardCookiesOnSend, sendResults } from './reply-hooks.js'

export interface StreamedBatch {
  readonly calls: readonly Call[]
  readonly scheduler: Scheduler
  readonly encodeLine: NonNullable<DecodedBatch['encodeLine']>
  readonly budget: BatchBudget
  /** A job keeps every result until it is stored, and does not wait for its reader, who may have hung up. */
  readonly isJob?: boolean
}

/**
 * Runs the batch and sends each result as its call ends. The response's head waits for the first result, so that it
 * can carry that call's cookies.
 */
export async function streamResults (
  reply: FastifyReply,
  batch: StreamedBatch,
  run: () => Promise<unknown>
): Promise<void> {
  const lines = new ResultLines(reply, batch)
  forwardCookiesOnSend(reply, () => lines.takeRecordsForHead())
  const firstEnded = new Promise<void>((resolve) => {
    const onEnded = (record: CallRecord): void => {
      if (record.item !== undefined) return
      if (lines.add(record) === 1) resolve()
    }
    // A job is already running by now.
    for (const record of batch.scheduler.listRecords()) onEnded(record)
    batch.scheduler.onEnded(onEnded)
  })
  await Promise.race([firstEnded, run()])
  await nextTurn()

  // This turns off nginx's buffer, which would hold lines back.
  reply.header('x-accel-buffering', 'no')
  sendResults(reply, { contentType: NDJSON_TYPE, payload: lines })
}

/**
 * This stream has one line for each call that has ended. Calls that end in one turn of the event loop are flushed
 * together. While the reader is behind, the stream pauses the scheduler.
 */
class ResultLines extends Readable {
  readonly #endedCalls: Call[] = []
  #encodedCount = 0
  /** The size of the bodies that are waiting to be encoded. */
  #waitingBytes = 0
  #outgoing: Buffer = EMPTY_BUFFER
  /** How many calls had ended when the head was sent. */
  #endedBeforeHead = 0
  #readerWantsMore = false
  #isFlushScheduled = false

  constructor (private readonly reply: FastifyReply, private readonly batch: StreamedBatch) {
    super()
  }

  /** Returns how many calls have ended. */
  add ({ call, response }: CallRecord): number {
    this.#endedCalls.push(call)
    this.#waitingBytes += countHeldBytes(response)
    this.#setPaused(!this.#readerWantsMore || this.#waitingBytes >= SLICE_BYTES)
    if (!this.#isFlushScheduled) this.#scheduleFlush()
    return this.#endedCalls.length
  }

  #scheduleFlush (): void {
    this.#isFlushScheduled = true
    setImmediate(() => {
      this.#isFlushScheduled = false
      if (this.#readerWantsMore) this.#flush()
    })
  }

  takeRecordsForHead (): CallRecord[] {
    this.#endedBeforeHead = this.#endedCalls.length
    return this.batch.scheduler.listRecords()
  }

  override _read (): void {
    this.#readerWantsMore = true
    this.#flush()
  }

  #setPaused (isPaused: boolean): void {
    if (!this.batch.isJob) this.batch.scheduler.setPaused(isPaused)
  }

  #flush (): void {
    while (this.#readerWantsMore && this.#hasMore) {
      if (this.#outgoing.length === 0) this.#encodeLines()
      const slice = this.#outgoing.subarray(0, SLICE_BYTES)
      this.#outgoing = slice.length === this.#outgoing.length ? EMPTY_BUFFER : this.#outgoing.subarray(SLICE_BYTES)
      if (this.#outgoing.length === 0) this.batch.budget.setOutgoing(0)
      this.#readerWantsMore = this.push(slice)
    }
    this.#setPaused(!this.#readerWantsMore)
    if (!this.#hasMore && this.#encodedCount === this.batch.calls.length) this.push(null)
  }

  get #hasMore (): boolean {
    return this.#outgoing.length > 0 || this.#encodedCount < this.#endedCalls.length
  }

  #encodeLines (): void {
    const lines: Pieces = []
    const before = this.#waitingBytes
    while (this.#encodedCount < this.#endedCalls.length && before - this.#waitingBytes < SLICE_BYTES) {
      for (const piece of this.#takeLine()) lines.push(piece)
    }
    this.#outgoing = joinBytes(lines)
    this.batch.budget.setOutgoing(this.#outgoing.length)
  }

  #takeLine (): Pieces {
    const { scheduler, budget, encodeLine, isJob } = this.batch
    const call = this.#endedCalls[this.#encodedCount++]
    const { response } = scheduler.getRecord(call)
    const cookiesDropped = changesCookies(response) && this.#encodedCount > this.#endedBeforeHead
    if (cookiesDropped) {
      const batchCall = truncate(call.spec.name)
      this.reply.log.warn({ batchCall }, 'a batched call set cookies after the stream had begun, so they were dropped')
    }
    this.#waitingBytes -= countHeldBytes(response)
    if (!call.isReferenced && !isJob) {
      budget.release(countHeldBytes(response))
      scheduler.dropBody(call)
    }
    return encodeLine(call.spec.name, cookiesDropped ? { ...response, cookiesDropped } : response)
  }
}
