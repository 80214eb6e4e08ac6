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
}

/** Runs the batch and sends each result as it ends. The head waits for the first, so that its cookies can be set. */
export async function streamResults (
  reply: FastifyReply,
  batch: StreamedBatch,
  run: () => Promise<void>
): Promise<void> {
  const lines = new ResultLines(reply, batch)
  forwardCookiesOnSend(reply, () => lines.begin())
  const firstEnded = new Promise<void>((resolve) => {
    batch.scheduler.onEnded((outcome) => {
      if (outcome.item !== undefined) return
      if (lines.add(outcome) === 1) resolve()
    })
  })
  await Promise.race([firstEnded, run()])
  await nextTurn()

  // A proxy's buffer would hold lines back.
  reply.header('x-accel-buffering', 'no')
  sendResults(reply, { contentType: NDJSON_TYPE, payload: lines })
}

/** The lines of ended calls. Those of one turn leave together. While the reader is behind, no more calls start. */
class ResultLines extends Readable {
  readonly #ended: Call[] = []
  #encoded = 0
  /** The bodies of the calls that have ended and are not encoded yet. */
  #waitingBytes = 0
  #outgoing: Buffer = EMPTY_BUFFER
  /** How many calls had ended when the head was sent. */
  #inTimeForCookies = 0
  #wanted = false
  #flushIsDue = false

  constructor (private readonly reply: FastifyReply, private readonly batch: StreamedBatch) {
    super()
  }

  /** Returns how many calls have ended. */
  add ({ call, response }: CallRecord): number {
    this.#ended.push(call)
    this.#waitingBytes += countHeldBytes(response)
    this.batch.scheduler.setPaused(!this.#wanted || this.#waitingBytes >= SLICE_BYTES)
    if (!this.#flushIsDue) this.#flushSoon()
    return this.#ended.length
  }

  #flushSoon (): void {
    this.#flushIsDue = true
    setImmediate(() => {
      this.#flushIsDue = false
      if (this.#wanted) this.#flush()
    })
  }

  begin (): CallRecord[] {
    this.#inTimeForCookies = this.#ended.length
    return this.batch.scheduler.listRecords()
  }

  override _read (): void {
    this.#wanted = true
    this.#flush()
  }

  #flush (): void {
    while (this.#wanted && this.#hasMore) {
      if (this.#outgoing.length === 0) this.#encodeLines()
      const slice = this.#outgoing.subarray(0, SLICE_BYTES)
      this.#outgoing = slice.length === this.#outgoing.length ? EMPTY_BUFFER : this.#outgoing.subarray(SLICE_BYTES)
      if (this.#outgoing.length === 0) this.batch.budget.setOutgoing(0)
      this.#wanted = this.push(slice)
    }
    this.batch.scheduler.setPaused(!this.#wanted)
    if (!this.#hasMore && this.#encoded === this.batch.calls.length) this.push(null)
  }

  get #hasMore (): boolean {
    return this.#outgoing.length > 0 || this.#encoded < this.#ended.length
  }

  #encodeLines (): void {
    const lines: Pieces = []
    const before = this.#waitingBytes
    while (this.#encoded < this.#ended.length && before - this.#waitingBytes < SLICE_BYTES) {
      for (const piece of this.#takeLine()) lines.push(piece)
    }
    this.#outgoing = joinBytes(lines)
    this.batch.budget.setOutgoing(this.#outgoing.length)
  }

  #takeLine (): Pieces {
    const { scheduler, budget, encodeLine } = this.batch
    const call = this.#ended[this.#encoded++]
    const { response } = scheduler.getRecord(call)
    const cookiesDropped = changesCookies(response) && this.#encoded > this.#inTimeForCookies
    if (cookiesDropped) {
      const batchCall = truncate(call.spec.name)
      this.reply.log.warn({ batchCall }, 'a batched call set cookies after the stream had begun, so they were dropped')
    }
    this.#waitingBytes -= countHeldBytes(response)
    if (!call.isReferenced) {
      budget.release(countHeldBytes(response))
      scheduler.dropBody(call)
    }
    return encodeLine(call.spec.name, cookiesDropped ? { ...response, cookiesDropped } : response)
  }
}
