import { referenceFailed, type BatchError } from '../../errors.js'
import type { ReadyCall } from '../attempt.js'
import type { Call } from '../call.js'
import { finishRequest } from '../check.js'
import { mergeJars, type CookieJar } from '../cookies/jar.js'
import type { Outcome } from '../outcome.js'
import { resolveReference } from '../references.js'
import type { Stage } from './unit.js'

/** What a call takes from the calls that it depends on: values and cookies. */
export class Inputs {
  readonly #sources: Outcome[]
  readonly #jar: CookieJar | undefined
  #byName: Map<string, Outcome> | undefined

  constructor (private readonly call: Call, private readonly stage: Stage) {
    this.#sources = call.dependencies.map((dependency) => stage.outcomeOf(dependency))
    this.#jar = mergeJars(this.#sources)
  }

  /** The call with its gaps filled, or why they cannot be. */
  prepare (): ReadyCall | BatchError {
    const { call, stage: { context } } = this
    try {
      const request = call.request ??
        finishRequest(call.spec, (reference) => resolveReference(reference, this.#source(reference.from), context), context)
      return { call, request, jar: this.#jar }
    } catch (error) {
      return referenceFailed((error as Error).message)
    }
  }

  #source (name: string): Outcome {
    this.#byName ??= new Map(this.#sources.map((source) => [source.call.spec.name, source]))
    return this.#byName.get(name) as Outcome
  }
}
