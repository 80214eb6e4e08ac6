import { ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import { toRawHeaders } from '../headers.js'
import type { Dispatcher } from './transport/exchange.js'
import { CallMessage, receiveBody } from './transport/message.js'

/** Runs a call through `fastify.routing()`, with Node's own request and response. */
export const dispatchDirect: Dispatcher = (app, exchange) => {
  const { method, url, headers, body } = exchange.request
  const req = new CallMessage(exchange.socket as unknown as Socket)
  req.httpVersion = '1.1'
  req.httpVersionMajor = req.httpVersionMinor = 1
  req.method = method
  req.url = url
  req.headers = exchange.routingHeaders
  req.rawHeaders = toRawHeaders(headers)
  receiveBody(req, body)

  const res = new ServerResponse(req)
  exchange.attach(req, res)
  app.routing(req, res)
}
