import type { FastifyRequest } from 'fastify'
import type { BatchOptions } from '../../types/options.js'
import { Exchange, type CallRequest, type DispatchContext } from '../dispatch/carry/exchange.js'
import { dispatch, type DispatcherName } from '../dispatch/carry/index.js'
import { errorResult, type Result } from '../dispatch/result.js'
import { closing, forbidden, referenceFailed } from '../errors.js'
import type { Call } from './call.js'
import { finishRequest } from './check.js'
import { applyJar, jarFor } from './cookies.js'
import type { RequestRules } from './request.js'
import { normaliseUrl } from './url.js'

type Allow = NonNullable<BatchOptions['allow']>

/** Everything that the calls of one batch share. */
export interface BatchContext extends RequestRules, DispatchContext {
  readonly allow: Allow | undefined
  readonly dispatcher: DispatcherName
  readonly server: { readonly closing: boolean }
}

/** Takes a call whose turn has come through its last steps: references, cookies, `allow`, dispatch. */
export function startCall (call: Call, context: BatchContext, onResult: (result: Result) => void): void {
  let request: CallRequest
  try {
    request = call.request ?? finishRequest(call, context)
  } catch (error) {
    return onResult(errorResult(referenceFailed((error as Error).message)))
  }

  call.sentUrl = request.url
  call.jar = jarFor(call)
  if (call.jar !== undefined) {
    request.headers.cookie = applyJar(request.headers.cookie, call.jar, request.url)
    if (request.headers.cookie === '') delete request.headers.cookie
  }

  const send = (): void => {
    if (context.server.closing) return onResult(errorResult(closing()))
    call.exchange = new Exchange(request, context, onResult)
    dispatch(context.dispatcher, call.exchange)
  }
  if (context.allow === undefined) return send()

  isAllowed(context.allow, request, context.parent).then((allowed) => {
    if (!allowed) onResult(errorResult(forbidden()))
    // The batch may have been stopped while `allow` was thinking.
    else if (call.state === 'running') send()
  })
}

async function isAllowed (allow: Allow, { name, method, url }: CallRequest, parent: FastifyRequest): Promise<boolean> {
  try {
    return await allow({ name, method, url: normaliseUrl(url) }, parent)
  } catch (error) {
    parent.log.error({ err: error, batchCall: name }, '"allow" threw, so the call is refused')
    return false
  }
}
