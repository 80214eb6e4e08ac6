import { channel } from 'node:diagnostics_channel'
import type { ServerResponse } from 'node:http'
import type { FastifyReply } from 'fastify'

/** What Fastify publishes about a handler. */
interface HandlerEvent {
  readonly reply: FastifyReply
  readonly async: boolean
}

interface Watch {
  /** Whether the handler has returned a promise, and what has become of it. */
  promise?: 'pending' | 'settled'
  ended?: boolean
  /** Whether it awaits the reply. In some releases of Fastify that settles on a hang-up, while the work goes on. */
  awaitsReply?: boolean
}

const HANDLER_RETURNED = channel('tracing:fastify.request.handler:end')
const HANDLER_SETTLED = channel('tracing:fastify.request.handler:asyncEnd')

/** Knows which handlers are still at work. A result does not tell: the deadline or a timeout may have given it. */
export class HandlerTracker {
  readonly #atWork = new Map<FastifyReply, Watch>()
  #onIdle: (() => void) | undefined

  /** Only while a channel has a subscriber does Fastify publish on it. */
  constructor () {
    HANDLER_RETURNED.subscribe(this.#onReturned)
    HANDLER_SETTLED.subscribe(this.#onSettled)
  }

  watch (reply: FastifyReply): void {
    this.#atWork.set(reply, {})
    const { raw, raw: { end }, then } = reply
    reply.then = (...callbacks) => {
      this.#note(reply, { awaitsReply: true })
      then.apply(reply, callbacks)
    }
    raw.end = (...args: unknown[]) => {
      // Nothing more will be heard of a handler that hijacked the reply, or that awaits one whose socket has closed.
      const isLastWord = reply.sent || (this.#atWork.get(reply)?.awaitsReply === true && raw.destroyed)
      this.#note(reply, isLastWord ? { ended: true, promise: 'settled' } : { ended: true })
      return end.apply(raw, args as Parameters<ServerResponse['end']>)
    }
  }

  /** Resolves when no handler is at work, or on `close()`. */
  async idle (): Promise<void> {
    if (this.#atWork.size > 0) await new Promise<void>((resolve) => { this.#onIdle = resolve })
  }

  close (): void {
    HANDLER_RETURNED.unsubscribe(this.#onReturned)
    HANDLER_SETTLED.unsubscribe(this.#onSettled)
    this.#atWork.clear()
    this.#onIdle?.()
  }

  readonly #onReturned = (event: unknown): void => {
    const { reply, async } = event as HandlerEvent
    if (async && this.#atWork.get(reply)?.promise === undefined) this.#note(reply, { promise: 'pending' })
  }

  readonly #onSettled = (event: unknown): void => {
    this.#note((event as HandlerEvent).reply, { promise: 'settled' })
  }

  #note (reply: FastifyReply, news: Watch): void {
    const watch = this.#atWork.get(reply)
    if (watch === undefined) return
    Object.assign(watch, news)
    // A handler may end its response first, and return its promise only then.
    queueMicrotask(() => {
      const { promise, ended = false, awaitsReply = false } = watch
      if (promise === 'pending' || !(ended || (promise === 'settled' && !awaitsReply))) return
      this.#atWork.delete(reply)
      if (this.#atWork.size === 0) this.#onIdle?.()
    })
  }
}
