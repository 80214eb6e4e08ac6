import { errorResult, fanOutResult, heldBytes, succeeded, type Result } from '../../dispatch/result.js'
import { itemFailed, notStarted, type BatchError } from '../../errors.js'
import type { JsonNode } from '../../json/node.js'
import { Attempt, type ReadyCall } from '../attempt.js'
import { isChained, type Call } from '../call.js'
import { mergeJars } from '../cookies/jar.js'
import { refused, type ItemPlace, type Outcome } from '../outcome.js'
import type { Pointer } from '../template.js'
import { Inputs } from './inputs.js'
import type { Stage, Unit } from './unit.js'

/** One call, and a request for each item of an array. */
export class FanOut implements Unit {
  readonly calls: readonly [Call]
  #items: Items | undefined

  constructor (call: Call, private readonly stage: Stage) {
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
    if (values instanceof Error) return this.#end(refused(call, values))
    if (values.length === 0) return this.#end({ call, result: fanOutResult([]), jar: inputs.jar })

    const tooMany = stage.context.callCount.addItems(values.length)
    if (tooMany !== undefined) return this.#end(refused(call, tooMany))
    return new Items({ call, stage, inputs, values }, (outcomes) => {
      const result = fanOutResult(outcomes.map((outcome) => outcome.result))
      this.#end({ call, hadItems: true, result, jar: mergeJars([inputs, ...outcomes]) })
    })
  }

  #end (outcome: Outcome): undefined {
    // They would keep the responses' bodies alive.
    this.#items = undefined
    this.stage.end(outcome)
  }
}

interface ItemList {
  readonly call: Call
  readonly stage: Stage
  readonly inputs: Inputs
  readonly values: readonly JsonNode[]
}

/** A GET that stands for all items with the same request. */
interface SharedGet {
  outcome?: Outcome
  readonly waiting: ItemPlace[]
}

/** The items of a running fan-out. Each request is made only when its turn comes. */
class Items {
  readonly #outcomes: Outcome[]
  readonly #running = new Set<Attempt>()
  readonly #gets = new Map<string, SharedGet>()
  #started = 0
  #ended = 0

  constructor (private readonly list: ItemList, private readonly onEnd: (outcomes: Outcome[]) => void) {
    this.#outcomes = new Array<Outcome>(list.values.length)
  }

  startNext (done: () => void): boolean {
    const item = this.#nextPlace()
    const ready = this.#prepare(item)
    if (ready instanceof Error) {
      this.#end(refused(this.list.call, ready, item))
      done()
    } else {
      this.#run(ready, item, done)
    }
    return this.#hasMore
  }

  stop (): void {
    for (const attempt of this.#running) attempt.stop()
    const result = errorResult(notStarted())
    while (this.#hasMore) this.#end({ call: this.list.call, item: this.#nextPlace(), result })
  }

  get #hasMore (): boolean {
    return this.#started < this.list.values.length
  }

  #nextPlace (): ItemPlace {
    return { index: this.#started++, count: this.list.values.length }
  }

  #prepare (item: ItemPlace): ReadyCall | BatchError {
    const { call: { spec }, inputs, values } = this.list
    if (isChained(spec)) {
      const { from } = spec.each as Pointer
      const earlier = (inputs.outcomeOf(from).result.items as Result[])[item.index]
      if (!succeeded(earlier)) return itemFailed(from, item.index, earlier.status)
    }
    return inputs.prepare(item, values[item.index])
  }

  #run (ready: ReadyCall, item: ItemPlace, done: () => void): void {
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
    const attempt = new Attempt(ready, this.list.stage.context, (outcome) => {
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
  #copy (original: Outcome, item: ItemPlace): void {
    const refusal = this.list.stage.context.budget.claim(0, heldBytes(original.result))
    this.#end({ ...original, item, result: refusal === undefined ? original.result : errorResult(refusal) })
  }

  #end (outcome: Outcome): void {
    this.#outcomes[(outcome.item as ItemPlace).index] = outcome
    this.list.stage.endItem(outcome)
    if (++this.#ended === this.#outcomes.length) this.onEnd(this.#outcomes)
  }
}
