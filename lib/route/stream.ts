import { Readable } from 'node:stream'
import { setImmediate as nextTurn } from 'node:timers/promises'
import type { FastifyReply } from 'fastify'
import type { Call } from '../batch/call.js'
import type { Outcome } from '../batch/outcome.js'
import type { Scheduler } from '../batch/schedule/scheduler.js'
import { joinBytes } from '../bytes.js'
import type { ByteBudget } from '../dispatch/read/body.js'
import type { DecodedBatch } from '../formats/format.js'
import { NDJSON_TYPE } from '../media-type.js'
import { forbidCompression } from '../plugins/compress.js'
import { sendResults } from './reply.js'

export interface StreamedBatch {
  readonly calls: readonly Call[]
  readonly scheduler: Scheduler
  readonly encodeLine: NonNullable<DecodedBatch['encodeLine']>
  readonly budget: ByteBudget
  readonly timeout: number
}

const SHORTEST_GRACE = 1000

/** Runs the batch and sends each result as it ends. The head waits for the first, so that its cookies can be set. */
export async function streamResults (reply: FastifyReply, batch: StreamedBatch): Promise<void> {
  const lines = new ResultLines(reply, batch)
  const firstEnded = new Promise<void>((resolve) => {
    batch.scheduler.onEnded(({ call }) => {
      lines.add(call)
      resolve()
    })
  })
  await Promise.race([firstEnded, batch.scheduler.run().then(() => dropIfStalled(reply, batch.timeout))])
  await nextTurn()

  // Compression and a proxy's buffer would both hold lines back.
  forbidCompression(reply.request)
  reply.header('x-accel-buffering', 'no')
  sendResults(reply, { contentType: NDJSON_TYPE, payload: lines, takeEndedCalls: () => lines.begin() })
}

/** After the last call has ended, the reader has one more `timeout` to take what is left. */
function dropIfStalled ({ raw, request }: FastifyReply, timeout: number): void {
  if (raw.writableFinished || request.socket.destroyed) return
  const timer = setTimeout(() => raw.destroy(), Math.max(timeout, SHORTEST_GRACE))
  raw.on('close', () => clearTimeout(timer))
}

/** The lines of ended calls. While its reader is behind, no more calls start. */
class ResultLines extends Readable {
  readonly #ended: Call[] = []
  #sent = 0
  /** How many calls had ended when the head was sent. */
  #inTimeForCookies = 0
  #wanted = false

  constructor (private readonly reply: FastifyReply, private readonly batch: StreamedBatch) {
    super()
  }

  add (call: Call): void {
    this.#ended.push(call)
    this.#flush()
  }

  begin (): Outcome[] {
    this.#inTimeForCookies = this.#ended.length
    return this.batch.scheduler.outcomes()
  }

  override _read (): void {
    this.#wanted = true
    this.#flush()
  }

  #flush (): void {
    while (this.#wanted && this.#sent < this.#ended.length) this.#wanted = this.push(this.#takeLine())
    this.batch.scheduler.setPaused(!this.#wanted)
    if (this.#sent === this.batch.calls.length) this.push(null)
  }

  #takeLine (): Buffer {
    const call = this.#ended[this.#sent++]
    const { result } = this.batch.scheduler.outcomeOf(call)
    const cookiesDropped = result.cookies.length > 0 && this.#sent > this.#inTimeForCookies
    if (cookiesDropped) {
      this.reply.log.warn({ batchCall: call.spec.name }, 'a batched call set cookies after the stream had begun, so they were dropped')
    }
    const line = joinBytes(this.batch.encodeLine(call.spec.name, result, cookiesDropped))
    if (!call.referredTo && result.errorCode === undefined) {
      this.batch.budget.release(result.body.length)
      this.batch.scheduler.dropBody(call)
    }
    return line
  }
}
