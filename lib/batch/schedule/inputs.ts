import { referenceFailed, type BatchError } from '../../errors.js'
import type { JsonNode } from '../../json/node.js'
import type { ReadyCall } from '../attempt.js'
import type { Call } from '../call.js'
import { finishRequest } from '../check.js'
import { mergeJars, type CookieJar } from '../cookies/jar.js'
import type { ItemPlace, Outcome } from '../outcome.js'
import { Source } from '../references.js'
import { ITEM, type Pointer } from '../template.js'
import type { Stage } from './unit.js'

/** What a call takes from the calls that it depends on: values and cookies. */
export class Inputs {
  readonly jar: CookieJar | undefined
  readonly #outcomes: Outcome[]
  #byName: Map<string, Outcome> | undefined

  constructor (private readonly call: Call, private readonly stage: Stage) {
    this.#outcomes = call.dependencies.map((dependency) => stage.outcomeOf(dependency))
    this.jar = mergeJars(this.#outcomes)
  }

  /** The call with its gaps filled, or why they cannot be. */
  prepare (item?: ItemPlace, value?: JsonNode): ReadyCall | BatchError {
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

  outcomeOf (name: string): Outcome {
    this.#byName ??= new Map(this.#outcomes.map((outcome) => [outcome.call.spec.name, outcome]))
    return this.#byName.get(name) as Outcome
  }

  #source (name: string): Source {
    return Source.ofCall(this.outcomeOf(name), this.stage.context)
  }
}

function orFailure<Value> (read: () => Value): Value | BatchError {
  try {
    return read()
  } catch (error) {
    return referenceFailed((error as Error).message)
  }
}
