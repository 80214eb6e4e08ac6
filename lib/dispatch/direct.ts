import type { Dispatcher } from './transport/exchange.js'

/** Runs a call through `fastify.routing()`, with Node's own request and response from the start. */
export const dispatchDirect: Dispatcher = (app, exchange) => {
  const { method, url } = exchange.request
  const { req, res } = exchange.open(method, url, exchange.routingHeaders)
  app.routing(req, res)
}
