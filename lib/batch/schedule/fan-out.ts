import { errorResponse, fanOutResponse, countHeldBytes, isSuccess, type CallResponse } from '../../dispatch/call-response.js'
import { itemFailedError, notStartedError, type BatchError } from '../../errors/index.js'
import type { JsonNode } from '../../json/node.js'
import { CallExecution, type ReadyCall } from './call-execution.js'
import { isChained, type Call } from '../call.js'
import { mergeJars } from '../cookies/jar.js'
import { createRefusalRecord, type ItemPosition, type CallRecord } from '../call-record.js'
import type { Pointer } from '../references/template.js'
import { Inputs } from './inputs.js'
import type { SchedulerHandle, Unit } from './unit.js'

/** One call, and a request for each item of an array. */
export class FanOut implements Unit {
  readonly calls: readonly [Call]
  #items: Items | undefined

  constructor (call: Call, private readonly stage: SchedulerHandle) {
    this.calls = [call]
  }

  startNext (done: () => void): boolean {
    this.#items ??= this.#findItems()
    if (this.#items !== undefined) return this.#items.startNext(done)
    done()
    return false
  }

  stop (): void {
    this.#items?.stop()
  }

  /** Ends the call if there are none to run. */
  #findItems (): Items | undefined {
    const { stage, calls: [call] } = this
    const inputs = new Inputs(call, stage)
    const values = inputs.itemsAt(call.spec.each as Pointer)
    if (values instanceof Error) return this.#end(createRefusalRecord(call, values))
    if (values.length === 0) return this.#end({ call, response: fanOutResponse([]), jar: inputs.jar })

    const tooMany = stage.context.callCount.addItems(values.length)
    if (tooMany !== undefined) return this.#end(createRefusalRecord(call, tooMany))
    return new Items({ call, stage, inputs, values }, (outcomes) => {
      const response = fanOutResponse(outcomes.map((outcome) => outcome.response))
      this.#end({ call, hadItems: true, response, jar: mergeJars([inputs, ...outcomes]) })
    })
  }

  #end (outcome: CallRecord): undefined {
    // They would keep the responses' bodies alive.
    this.#items = undefined
    this.stage.end(outcome)
  }
}

interface ItemList {
  readonly call: Call
  readonly stage: SchedulerHandle
  readonly inputs: Inputs
  readonly values: readonly JsonNode[]
}

/** A GET that stands for all items with the same request. */
interface SharedGet {
  outcome?: CallRecord
  readonly waiting: ItemPosition[]
}

/** The items of a running fan-out. Each request is made only when its turn comes. */
class Items {
  readonly #outcomes: CallRecord[]
  readonly #running = new Set<CallExecution>()
  readonly #gets = new Map<string, SharedGet>()
  #started = 0
  #ended = 0

  constructor (private readonly list: ItemList, private readonly onEnd: (outcomes: CallRecord[]) => void) {
    this.#outcomes = new Array<CallRecord>(list.values.length)
  }

  startNext (done: () => void): boolean {
    const item = this.#nextPlace()
    const ready = this.#prepare(item)
    if (ready instanceof Error) {
      this.#end(createRefusalRecord(this.list.call, ready, item))
      done()
    } else {
      this.#run(ready, item, done)
    }
    return this.#hasMore
  }

  stop (): void {
    for (const attempt of this.#running) attempt.stop()
    const response = errorResponse(notStartedError())
    while (this.#hasMore) this.#end({ call: this.list.call, item: this.#nextPlace(), response })
  }

  get #hasMore (): boolean {
    return this.#started < this.list.values.length
  }

  #nextPlace (): ItemPosition {
    return { index: this.#started++, count: this.list.values.length }
  }

  #prepare (item: ItemPosition): ReadyCall | BatchError {
    const { call: { spec }, inputs, values } = this.list
    if (isChained(spec)) {
      const { from } = spec.each as Pointer
      const earlier = (inputs.outcomeOf(from).response.items as CallResponse[])[item.index]
      if (!isSuccess(earlier)) return itemFailedError(from, item.index, earlier.status)
    }
    return inputs.prepare(item, values[item.index])
  }

  #run (ready: ReadyCall, item: ItemPosition, done: () => void): void {
    const { method, url, headers } = ready.request
    const key = method === 'GET' ? JSON.stringify([url, headers]) : undefined
    const twin = key === undefined ? undefined : this.#gets.get(key)
    if (twin !== undefined) {
      if (twin.outcome === undefined) twin.waiting.push(item)
      else this.#copy(twin.outcome, item)
      return done()
    }

    const shared: SharedGet = { waiting: [] }
    if (key !== undefined) this.#gets.set(key, shared)
    const attempt = new CallExecution(ready, this.list.stage.context, (outcome) => {
      this.#running.delete(attempt)
      shared.outcome = outcome
      this.#end(outcome)
      for (const copy of shared.waiting) this.#copy(outcome, copy)
      done()
    })
    this.#running.add(attempt)
    attempt.start()
  }

  /** It shares the body, but the response will hold that once more. */
  #copy (original: CallRecord, item: ItemPosition): void {
    const refusal = this.list.stage.context.budget.claim(0, countHeldBytes(original.response))
    this.#end({ ...original, item, response: refusal === undefined ? original.response : errorResponse(refusal) })
  }

  #end (outcome: CallRecord): void {
    this.#outcomes[(outcome.item as ItemPosition).index] = outcome
    this.list.stage.endItem(outcome)
    if (++this.#ended === this.#outcomes.length) this.onEnd(this.#outcomes)
  }
}
