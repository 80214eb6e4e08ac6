// Ties each request to the transaction of its group, or to none. The tie is kept on the request and renewed for every
// hook and handler, because the async context alone cannot be trusted: a hook that calls `done` from a driver's
// callback moves the rest of its request into the context of whichever request opened the driver's connection.

import type { FastifyReply, FastifyRequest } from 'fastify'
import { notAtomicError, type BatchError } from '../../errors/index.js'
import { wrapRouteFunctions, type RouteFunction, type RouteFunctionKind } from '../internals/route-functions.js'
import type { Exchange } from '../transport/exchange.js'
import { getGroupContext, isGroupContextInUse, runInGroupContext } from './group-context.js'
import { GroupTransaction, runAfterCommitCallback } from './group-transaction.js'
import { RequestWork } from './request-work.js'

/** The transaction of a group of one call. It begins only if the route turns out to have opted in. */
export interface TransactionOnDemand {
  readonly begin: (call: WaitingCall) => void
}

/** A call that has been routed, and that no hook of the app has seen. */
export interface WaitingCall {
  readonly resume: (transaction: GroupTransaction) => void
  readonly refuse: (error: BatchError) => void
}

export type CallTransaction = GroupTransaction | TransactionOnDemand

/** It holds `null` for a request that is known to be in no group. */
const kWork = Symbol('fastify-batch.work')

type TrackedRequest = FastifyRequest & { [kWork]?: RequestWork | null }

/** The guard's first step for every request. It does nothing unless the app uses a database adapter. */
export function trackRequest (request: FastifyRequest, reply: FastifyReply): void {
  if (!isGroupContextInUse()) return
  wrapRouteFunctions(request, tieToGroup)
  findWork(request, reply)
}

/** The guard's last step for a call of a group. It calls `done` if the call may go on. */
export function enterTransaction (
  transaction: CallTransaction,
  exchange: Exchange,
  reply: FastifyReply,
  done: () => void
): void {
  const request: TrackedRequest = reply.request
  const call: WaitingCall = {
    resume (begun) {
      // The route's `handlerTimeout` may have ended the call while its transaction was beginning.
      if (!exchange.collector.receiving) return
      begun.addCall(exchange.request.info)
      wrapRouteFunctions(request, tieToGroup)
      request[kWork] = new RequestWork(begun, reply, true)
      runInGroupContext(begun.context, done)
    },
    refuse (error) {
      reply.hijack()
      exchange.refuse(error)
    }
  }

  const hasOptedIn = request.routeOptions.config.batchAtomic === true
  if (transaction instanceof GroupTransaction) {
    if (hasOptedIn) call.resume(transaction)
    else call.refuse(notAtomicError())
  } else if (hasOptedIn) {
    transaction.begin(call)
  } else {
    done()
  }
}

export function afterCommit (request: FastifyRequest, callback: () => unknown): void {
  if (typeof request?.log?.error !== 'function' || typeof callback !== 'function') {
    throw new TypeError('afterCommit takes a Fastify request and a function')
  }
  const work = (request as TrackedRequest)[kWork]
  if (work) work.transaction.afterCommit(callback, request.log)
  else runAfterCommitCallback(callback, request.log)
}

/** A request that a call injects joins the call's group. That is decided once, before any hook of the app has run. */
function findWork (request: TrackedRequest, reply: FastifyReply): RequestWork | null {
  if (request[kWork] === undefined) {
    const transaction = getGroupContext()?.transaction
    request[kWork] = transaction === undefined ? null : new RequestWork(transaction, reply, false)
  }
  return request[kWork]
}

/** Wraps a hook or handler, so that it runs in the group of its request, or outside every group. */
function tieToGroup (original: RouteFunction, kind: RouteFunctionKind): RouteFunction {
  const isHook = kind !== 'handler' && kind !== 'errorHandler'
  const mayCallDone = isHook && original.constructor.name !== 'AsyncFunction'
  const requestIndex = kind === 'errorHandler' ? 1 : 0

  return (...args) => {
    const work = findWork(args[requestIndex] as FastifyRequest, args[requestIndex + 1] as FastifyReply)
    if (work !== null) return isHook ? work.callHook(kind, original, args) : work.callHandler(kind, original, args)
    if (!isGroupContextInUse()) return original(...args)

    if (mayCallDone) {
      const done = args.pop() as RouteFunction
      args.push((error: unknown, payload: unknown) => runInGroupContext(undefined, done, error, payload))
    }
    return runInGroupContext(undefined, original, ...args)
  }
}
