// The private parts of light-my-request, the library behind `fastify.inject()`, that the plugin relies on.
// test/dispatch/internals.test.mjs fails if one moves.

import type { IncomingMessage, ServerResponse } from 'node:http'
import type { FastifyInstance } from 'fastify'
import type { InjectOptions } from 'light-my-request'
import { incompatibleError } from '../../errors/index.js'

const kTag = Symbol('fastify-batch.tag')

type MockRequest = IncomingMessage & {
  isLightMyRequest?: boolean
  _lightMyRequest?: { simulate?: { [kTag]?: unknown } }
}

/**
 * Builds a `simulate` option that simulates nothing and carries `tag` to the mock request. Inject has no option for
 * passing a value, and a client could forge a header, but inject keeps this object as it was given.
 */
export function hideTagInSimulateOption (tag: unknown): InjectOptions['simulate'] {
  const simulate = { end: true, split: false, error: false, close: false, [kTag]: tag }
  return simulate
}

/** Returns the tag that a request was injected with, or `undefined` for any other request. */
export function readTag (req: MockRequest): unknown {
  return req._lightMyRequest?.simulate?.[kTag]
}

/**
 * Throws unless a tag survives the app's own `inject()`. The probe must not reach the app's hooks or routes, so it
 * replaces the function that inject's request builder would hand the mock request to.
 */
export function assertTagSurvives (app: FastifyInstance): void {
  const tag = Symbol('probe')
  let received: unknown
  const builder = app.inject({ url: '/', simulate: hideTagInSimulateOption(tag), autoStart: false }) as {
    dispatch?: (req: IncomingMessage) => void
    end?: (callback: () => void) => void
  }
  if (typeof builder.dispatch === 'function') {
    builder.dispatch = (req) => { received = readTag(req) }
    builder.end?.(Function.prototype as () => void)
  }
  if (received === tag) return
  throw incompatibleError(app.version, 'its inject() loses the mark that tells a batched call from other requests. ' +
    'Set the option "dispatch" to "direct"')
}

/**
 * Copies what was added to a mock request while it was routed, such as Fastify's `originalUrl` or a property that the
 * app's `genReqId` set. The marks of an injected request are left behind.
 */
export function copyAddedProperties (mock: IncomingMessage, req: IncomingMessage): void {
  // Keys are listed in the order in which they were set, and this is the last mark that the mock's constructor sets.
  const names = Object.keys(mock)
  copyMissing(mock, req, names.slice(names.lastIndexOf('_lightMyRequest') + 1))
  copyMissing(mock, req, Object.getOwnPropertySymbols(mock))
}

function copyMissing (mock: IncomingMessage, req: IncomingMessage, keys: Array<string | symbol>): void {
  for (const key of keys) {
    if (!(key in req)) Reflect.set(req, key, Reflect.get(mock, key))
  }
}

/** A call counts as injected exactly if its batch was, because that is what the same request would be on its own. */
export function inheritInjectedFlag (batchRequest: MockRequest, req: MockRequest, res: ServerResponse): void {
  if (batchRequest.isLightMyRequest !== true) return
  req.isLightMyRequest = true
  Object.assign(res, { isLightMyRequest: true })
}
