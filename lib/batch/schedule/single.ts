import { CallExecution } from './call-execution.js'
import type { Call } from '../call.js'
import { createRefusalRecord, type CallRecord } from '../call-record.js'
import { Inputs } from './inputs.js'
import type { SchedulerHandle, Unit } from './unit.js'

/** One call, one request. */
export class Single implements Unit {
  readonly calls: readonly [Call]
  #attempt: CallExecution | undefined

  constructor (call: Call, private readonly stage: SchedulerHandle) {
    this.calls = [call]
  }

  startNext (done: () => void): boolean {
    const { stage, calls: [call] } = this
    const end = (outcome: CallRecord): void => {
      // It would keep the response's body alive.
      this.#attempt = undefined
      stage.end(outcome)
      done()
    }
    const ready = new Inputs(call, stage).prepare()
    if (ready instanceof Error) end(createRefusalRecord(call, ready))
    else (this.#attempt = new CallExecution(ready, stage.context, end)).start()
    return false
  }

  stop (): void {
    this.#attempt?.stop()
  }
}
