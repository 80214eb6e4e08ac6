import { referenceFailedError, type BatchError } from '../../errors/index.js'
import type { JsonNode } from '../../json/node.js'
import type { ReadyCall } from './call-execution.js'
import type { Call } from '../call.js'
import { finishRequest } from '../plan/check.js'
import { mergeJars, type CookieJar } from '../cookies/jar.js'
import type { ItemPosition, CallRecord } from '../call-record.js'
import { Source } from '../references/source.js'
import { ITEM, type Pointer } from '../references/template.js'
import type { SchedulerHandle } from './unit.js'

/** What a call takes from the calls that it depends on: values and cookies. */
export class Inputs {
  readonly jar: CookieJar | undefined
  readonly #outcomes: CallRecord[]
  #byName: Map<string, CallRecord> | undefined

  constructor (private readonly call: Call, private readonly stage: SchedulerHandle) {
    this.#outcomes = call.dependencies.map((dependency) => stage.getRecord(dependency))
    this.jar = mergeJars(this.#outcomes)
  }

  /** The call with its gaps filled, or why they cannot be. */
  prepare (item?: ItemPosition, value?: JsonNode): ReadyCall | BatchError {
    const { call, jar, stage: { context } } = this
    if (call.request !== undefined) return { call, item, jar, request: call.request }

    const itemSource = value && Source.ofItem(value, context)
    const sourceOf = (from: string | typeof ITEM): Source => from === ITEM ? itemSource as Source : this.#source(from)
    return orFailure(() => {
      const request = finishRequest(call.spec, (reference) => sourceOf(reference.from).resolve(reference), context)
      return { call, item, jar, request }
    })
  }

  itemsAt (pointer: Pointer): JsonNode[] | BatchError {
    return orFailure(() => this.#source(pointer.from).itemsAt(pointer))
  }

  outcomeOf (name: string): CallRecord {
    this.#byName ??= new Map(this.#outcomes.map((outcome) => [outcome.call.spec.name, outcome]))
    return this.#byName.get(name) as CallRecord
  }

  #source (name: string): Source {
    return Source.ofCall(this.outcomeOf(name), this.stage.context)
  }
}

function orFailure<Value> (read: () => Value): Value | BatchError {
  try {
    return read()
  } catch (error) {
    return referenceFailedError((error as Error).message)
  }
}
