import { Handlers } from '../../dispatch/handlers.js'
import { errorResult, fanOutResult, heldBytes, succeeded, type Result } from '../../dispatch/result.js'
import { quote, rolledBack } from '../../errors.js'
import type { Call } from '../call.js'
import { jarAfter, mergeJars, type CookieJar } from '../cookies/jar.js'
import { rankOf, type Outcome } from '../outcome.js'
import { Scheduler } from './scheduler.js'
import { unitOf } from './single-or-fan-out.js'
import type { Stage } from './unit.js'

/** One pass through a group's calls, with one transaction's handle. Nobody else hears of its outcomes. */
export class GroupRun {
  /** In the order in which they ended, items too. */
  readonly #outcomes: Outcome[] = []
  /** The first call or item that did not succeed. */
  culprit: Outcome | undefined
  readonly #scheduler: Scheduler
  readonly #handlers = new Handlers()
  #patience: NodeJS.Timeout | undefined
  #isOver = false

  constructor (calls: readonly Call[], private readonly outer: Stage, handle: unknown) {
    const context = { ...outer.context, transaction: { handle, handlers: this.#handlers } }
    const rules = { concurrency: 1, timeout: outer.timeLeft, outer }
    this.#scheduler = new Scheduler(context, rules, (stage) => calls.map((call) => unitOf(call, stage)))
    this.#scheduler.onEnded((outcome) => {
      this.#outcomes.push(outcome)
      if (this.culprit !== undefined || succeeded(outcome.result)) return
      this.culprit = outcome
      this.#scheduler.stop()
    })
  }

  /** Resolves when no handler can use the handle any more. Its next query would land outside the transaction. */
  async run (): Promise<void> {
    await this.#scheduler.run()
    await this.#handlers.idle()
    this.#isOver = true
    clearTimeout(this.#patience)
    this.#handlers.close()
  }

  /** Ends every call now. A handler that is still at work gets `patience` milliseconds more. */
  stop (patience: number): void {
    this.#scheduler.stop()
    if (this.#isOver) return
    this.#patience ??= setTimeout(() => {
      this.outer.context.parent.log.error(
        'a handler in a group did not answer in time, and may outlive its transaction'
      )
      this.#handlers.close()
    }, patience).unref()
  }

  /** Gives back what it took of the batch's limits. */
  discard (): void {
    this.#release()
    for (const { result } of this.#outcomes) this.outer.context.callCount.removeItems(result.items?.length ?? 0)
  }

  /** The group has ended as one, so a call that depends on any of it gets the cookies of all. */
  committed (): Outcome[] {
    const jar = mergeJars(this.#outcomes)
    return this.#outcomes.map((outcome) => ({ ...outcome, jar }))
  }

  /** The outcomes with another result, and without cookies. */
  replaced (result: Result): Outcome[] {
    this.#release()
    return this.#outcomes.map((outcome) => ({ ...outcome, result, jar: undefined }))
  }

  /** The culprit keeps its result and its own cookies. The rest is undone. */
  rolledBack (): Outcome[] {
    const { culprit } = this
    const undone = errorResult(rolledBack(culprit === undefined ? 'the batch was stopped' : failureOf(culprit)))
    const kept = culprit && { ...culprit, jar: ownCookies(culprit) }
    this.#release(culprit)
    return this.#outcomes.map((outcome) => {
      if (outcome.call !== kept?.call) return { ...outcome, result: undone, jar: undefined }
      if (outcome === culprit) return kept
      const results = outcome.result.items?.map((_, index) => index === kept.item?.index ? kept.result : undone)
      return results === undefined
        ? { ...outcome, result: undone, jar: undefined }
        : { ...outcome, result: fanOutResult(results), jar: kept.jar }
    })
  }

  #release (kept?: Outcome): void {
    for (const outcome of this.#outcomes) {
      if (outcome !== kept && outcome.hadItems !== true) this.outer.context.budget.release(heldBytes(outcome.result))
    }
  }
}

function failureOf ({ call, item, result }: Outcome): string {
  const which = item === undefined ? '' : `item ${item.index} of `
  return `${which}call ${quote(call.spec.name)} ended with status ${result.status}`
}

/** Its jar also holds what it was sent, from calls that are undone. */
function ownCookies (outcome: Outcome): CookieJar | undefined {
  const { call, result, sent } = outcome
  const method = call.spec.method.toUpperCase()
  return sent && jarAfter(undefined, result, { rank: rankOf(outcome), method, url: sent.url })
}
