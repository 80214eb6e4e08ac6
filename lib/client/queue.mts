import type { Call } from './call.mjs'
import type { Endpoint } from './endpoint.mjs'

/** A call whose body is still being read. It resolves to `undefined` if the call turns out to need its own request. */
type PendingCall = Promise<Call | undefined>

/** Collects the calls that are made in one tick, or within `waitMs` of the first, and divides them into batches. */
export class CallQueue {
  #pending: PendingCall[] = []
  #batches?: Promise<Call[][]>

  constructor (private readonly waitMs: number, private readonly endpoint: Endpoint) {}

  /** Resolves to all the batches of the tick. A call that has been aborted by then is in none of them. */
  add (call: PendingCall): Promise<Call[][]> {
    this.#pending.push(call)
    this.#batches ??= this.#flushAfterWait()
    return this.#batches
  }

  async #flushAfterWait (): Promise<Call[][]> {
    await new Promise((resolve) => setTimeout(resolve, this.waitMs))
    const pending = this.#pending
    this.#pending = []
    this.#batches = undefined
    const calls = (await Promise.all(pending)).filter((call) => call !== undefined)
    return divideIntoBatches(calls.filter(({ request }) => !request.signal.aborted), this.endpoint)
  }
}

/** A call joins the latest batch with its settings and its group, if that batch has room. */
function divideIntoBatches (calls: Call[], { maxCalls, maxBytes }: Endpoint): Call[][] {
  const batches: Array<{ calls: Call[], size: number }> = []
  for (const call of calls) {
    const batch = batches.findLast(({ calls: [first] }) =>
      first.batchSettings === call.batchSettings && first.group === call.group)
    if (batch !== undefined && batch.calls.length < maxCalls && batch.size + call.size <= maxBytes) {
      batch.calls.push(call)
      batch.size += call.size
    } else {
      batches.push({ calls: [call], size: call.size })
    }
  }
  return batches.map((batch) => batch.calls)
}
