import { Attempt } from '../attempt.js'
import type { Call } from '../call.js'
import { refused, type Outcome } from '../outcome.js'
import { Inputs } from './inputs.js'
import type { Stage, Unit } from './unit.js'

/** One call, one request. */
export class Single implements Unit {
  readonly calls: readonly [Call]
  #attempt: Attempt | undefined

  constructor (call: Call, private readonly stage: Stage) {
    this.calls = [call]
  }

  startNext (done: () => void): boolean {
    const { stage, calls: [call] } = this
    const end = (outcome: Outcome): void => {
      // It would keep the response's body alive.
      this.#attempt = undefined
      stage.end(outcome)
      done()
    }
    const ready = new Inputs(call, stage).prepare()
    if (ready instanceof Error) end(refused(call, ready))
    else (this.#attempt = new Attempt(ready, stage.context, end)).start()
    return false
  }

  stop (): void {
    this.#attempt?.stop()
  }
}
