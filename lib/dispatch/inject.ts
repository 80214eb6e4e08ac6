// This is the default dispatcher. It sends every call through `fastify.inject()`, which is Fastify's own way to make a
// request without a network. Plugins are tested with it, and it stops accepting requests when the server closes.
//
// Inject's mock request and response are good enough only for the router. They hide the caller's connection. They do
// not close or abort as real ones do. And the mock response collects its body outside the byte limits. So the guard,
// which is the first hook, calls `replaceMocks` to swap them for Node's own request and response on the call's socket.
// The guard finds the call through a tag, which is the call's exchange, hidden in one of inject's options.

import type { IncomingHttpHeaders, IncomingMessage } from 'node:http'
import type { FastifyReply } from 'fastify'
import type { InjectOptions, Response } from 'light-my-request'
import { serverClosingError } from '../errors/index.js'
import type { HeaderMap } from '../headers.js'
import { replaceRawMessages } from './internals/fastify.js'
import { copyAddedProperties, hideTagInSimulateOption, readTag } from './internals/inject.js'
import type { Dispatcher, Exchange } from './transport/exchange.js'

/** This holds the call that `inject()` is routing at this moment, until that call reaches the guard. */
let exchangeBeingRouted: Exchange | undefined

export const dispatchInject: Dispatcher = (app, exchange) => {
  const { request: { method, url }, routingHeaders: headers } = exchange
  const options: InjectOptions = {
    method: method as InjectOptions['method'],
    url,
    // An explicit `undefined` keeps inject from inventing a user agent.
    headers: 'user-agent' in headers ? headers : Object.assign({ 'user-agent': undefined }, headers),
    // Without an address, inject would report the caller as 127.0.0.1.
    remoteAddress: exchange.context.caller.remoteAddress ?? 'unknown',
    simulate: hideTagInSimulateOption(exchange),
    validate: false
  }
  exchangeBeingRouted = exchange
  try {
    // The callback form routes at once, so the caller of this function can catch what the router throws.
    app.inject(options, (error: Error & { code?: string } | undefined, response: Response | undefined) => {
      if (response) collectRouterResponse(response, exchange)
      else if (error?.code === 'FST_ERR_REOPENED_CLOSE_SERVER') exchange.collector.fail(serverClosingError())
      else exchange.abort()
    })
  } finally {
    exchangeBeingRouted = undefined
  }
}

/**
 * Returns the call that a request was injected for, if any. Start-up has checked that the tag survives `inject()`.
 * Should a wrapper around `inject()` lose it later, the call is still recognised, because routing is synchronous unless
 * the app has an async constraint.
 */
export function takeInjectedExchange (req: IncomingMessage): Exchange | undefined {
  const exchange = readTag(req) as Exchange | undefined ?? exchangeBeingRouted
  // The handler may run before `inject()` returns, and a request that the handler injects is not this call.
  exchangeBeingRouted = undefined
  return exchange
}

/** Swaps inject's mocks for Node's own request and response. What `rewriteUrl` and the like have changed is kept. */
export function replaceMocks (exchange: Exchange, reply: FastifyReply): void {
  const mock = reply.request.raw
  const headers = removeInventedHeaders(mock.headers, exchange.request.headers)
  const { req, res } = exchange.open(mock.method as string, mock.url as string, headers)
  copyAddedProperties(mock, req)
  replaceRawMessages(reply, req, res)
  if (mock.destroyed) req.destroy()
}

/** Inject gives every request a `host` and a `user-agent` key, whether or not the caller sent them. */
function removeInventedHeaders (injected: IncomingHttpHeaders, sent: HeaderMap): IncomingHttpHeaders {
  if (sent.host && 'user-agent' in sent) return injected
  const headers: IncomingHttpHeaders = {}
  for (const name of Object.keys(injected)) {
    const value = name === 'host' && !sent.host ? sent.host : injected[name]
    if (value !== undefined) headers[name] = value
  }
  return headers
}

/** The router answers some requests before any hook runs, such as a malformed URL. The mock has that answer. */
function collectRouterResponse ({ statusCode, headers, rawPayload }: Response, { collector }: Exchange): void {
  collector.status = statusCode
  for (const [name, value] of Object.entries(headers)) {
    for (const line of [value].flat()) collector.addHeader(name, String(line))
  }
  collector.write(rawPayload, false)
  collector.end()
}
