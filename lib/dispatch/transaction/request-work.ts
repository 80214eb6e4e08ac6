import type { FastifyReply } from 'fastify'
import { watchReply, type RouteFunction, type RouteFunctionKind } from '../internals/route-functions.js'
import { runInGroupContext } from './group-context.js'
import type { GroupTransaction } from './group-transaction.js'

/** How long a group waits for hooks once the response is over and the handler has settled. */
const HOOK_TIMEOUT_MS = 1000

/** A hook of these kinds need not call `done` if it answers the request itself. */
const HOOKS_THAT_MAY_ANSWER = new Set<RouteFunctionKind>(['onRequest', 'preParsing', 'preValidation', 'preHandler'])

/** A hook or handler that has been called and has not finished. */
interface Step {
  readonly kind: RouteFunctionKind
  /** Whether it has returned or awaited a reply that was not yet sent. */
  awaitsReply: boolean
}

/**
 * Follows one request of a group until its work has ended: the handler has settled, the response has ended or broken,
 * and the hooks have run. The response alone does not tell. A handler may go on after it, and the deadline or a timeout
 * may have given it. A query from such work would land after the commit or the rollback.
 */
export class RequestWork {
  readonly #steps = new Set<Step>()
  /** Whether the route has given its answer. That is the only sign that a handler without a promise is done. */
  #hasAnswered = false
  #isResponseOver = false
  /** Whether the response closed before the route had ended it. */
  #hasBrokenOff = false
  #hasEnded = false
  #isCheckDue = false
  #hookTimer: NodeJS.Timeout | undefined

  /** `isCall` is false for a request that a call has injected, whose errors are that call's to deal with. */
  constructor (
    readonly transaction: GroupTransaction,
    private readonly reply: FastifyReply,
    private readonly isCall: boolean
  ) {
    transaction.beginWork(this)
    watchReply(reply, {
      onAnswer: () => {
        this.#hasAnswered = true
        this.#scheduleCheck()
      },
      onAwait: () => {
        if (reply.sent) return
        for (const step of this.#steps) step.awaitsReply = true
        this.#scheduleCheck()
      }
    })
    for (const event of ['finish', 'close']) {
      reply.raw.once(event, () => {
        this.#isResponseOver = true
        this.#hasBrokenOff = !reply.sent
        this.#scheduleCheck()
      })
    }
  }

  /** Calls a hook in the group's context. Its last argument is Fastify's `done`. */
  callHook (kind: RouteFunctionKind, hook: RouteFunction, args: unknown[]): unknown {
    const step = this.#beginStep(kind)
    const done = args.pop() as RouteFunction
    const doneInGroup = (...results: unknown[]): unknown => {
      this.#endStep(step)
      return runInGroupContext(this.transaction.context, () => done(...results))
    }
    return this.#runStep(step, () => hook(...args, doneInGroup), HOOKS_THAT_MAY_ANSWER.has(kind))
  }

  /** Calls the handler or an error handler in the group's context. */
  callHandler (kind: RouteFunctionKind, handler: RouteFunction, args: unknown[]): unknown {
    if (kind === 'errorHandler' && this.isCall) this.transaction.callError ??= args[0]
    return this.#runStep(this.#beginStep(kind), () => handler(...args), true)
  }

  #beginStep (kind: RouteFunctionKind): Step {
    const step = { kind, awaitsReply: false }
    this.#steps.add(step)
    return step
  }

  #endStep (step: Step): void {
    this.#steps.delete(step)
    this.#scheduleCheck()
  }

  /** A step that returns no promise ends at once if `endsOnReturn` is set, and otherwise when it calls `done`. */
  #runStep (step: Step, call: () => unknown, endsOnReturn: boolean): unknown {
    return runInGroupContext(this.transaction.context, () => {
      let result: unknown
      try {
        result = call()
      } catch (error) {
        this.#onThrown(step, error)
        throw error
      }
      if (result === this.reply || !isThenable(result)) {
        if (endsOnReturn) this.#endStep(step)
        return result
      }
      // A lazy query, such as an ORM's, runs each time that its `then` is called. This calls it once, in the group.
      const promise = Promise.resolve(result)
      promise.then(() => this.#onResolved(step), (error: unknown) => this.#onThrown(step, error))
      return promise
    })
  }

  #onResolved (step: Step): void {
    // The promise is the handler's answer, unless the handler has hijacked the reply or left it to a callback. Some
    // releases of Fastify resolve an awaited reply on a hang-up, while that callback is still to come.
    if (step.kind === 'handler' && !step.awaitsReply && !this.reply.sent) this.#hasAnswered = true
    this.#endStep(step)
  }

  #onThrown (step: Step, error: unknown): void {
    if (step.kind === 'handler' && this.isCall) {
      this.transaction.callError = error
      if (this.#hasAnswered && this.reply.statusCode < 400) this.transaction.hasHiddenFailure = true
    }
    this.#endStep(step)
  }

  /** The check waits for the next turn of the event loop, by which Fastify has begun the step that follows. */
  #scheduleCheck (): void {
    if (this.#isCheckDue || this.#hasEnded || !this.#isResponseOver) return
    this.#isCheckDue = true
    setImmediate(() => {
      this.#isCheckDue = false
      this.#check()
    })
  }

  #check (): void {
    const running = [...this.#steps].filter((step) => !this.#isStuckOnReply(step))
    const hasAnswered = this.#hasAnswered || (this.reply.raw.headersSent && !this.transaction.isStopped)
    if (running.length === 0 && hasAnswered) return this.#end()

    clearTimeout(this.#hookTimer)
    if (running.some(({ kind }) => kind === 'handler')) return
    this.#hookTimer = setTimeout(() => {
      if (this.transaction.isStopped) return
      const hooks = running.map(({ kind }) => kind)
      this.reply.log.error({ hooks }, 'a hook or callback in a group did not finish, so the group goes on without it')
      this.#end()
    }, HOOK_TIMEOUT_MS).unref()
  }

  /** Fastify never resolves an awaited reply whose response broke off, so such a step does nothing more. */
  #isStuckOnReply (step: Step): boolean {
    return step.awaitsReply && this.#hasBrokenOff
  }

  #end (): void {
    this.#hasEnded = true
    clearTimeout(this.#hookTimer)
    this.transaction.endWork(this)
  }
}

function isThenable (value: unknown): value is PromiseLike<unknown> {
  return typeof (value as Partial<PromiseLike<unknown>> | null | undefined)?.then === 'function'
}
