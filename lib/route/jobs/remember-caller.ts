import type { Socket } from 'node:net'
import type { FastifyRequest } from 'fastify'
import { describeCaller, CALLER_DETAILS, type Caller } from '../../dispatch/transport/socket.js'

/** Fastify reads these from the socket whenever they are asked for. */
const FROM_THE_SOCKET = ['ip', 'ips', 'protocol', 'host'] as const

/** A closed socket forgets who was on it. This keeps that, for the calls of a job and for their `parent`. */
export function rememberCaller (request: FastifyRequest): Caller {
  for (const name of FROM_THE_SOCKET) Object.defineProperty(request, name, { value: request[name], configurable: true })
  const { socket } = request
  const details = CALLER_DETAILS.map((name): [string, unknown] => [name, rememberDetail(socket, name)])
  return { ...describeCaller(socket), socket: Object.fromEntries(details) }
}

function rememberDetail (socket: Socket, name: string): unknown {
  const detail: unknown = Reflect.get(socket, name)
  if (typeof detail !== 'function') return detail
  // Its answer depends on its arguments, so it works only while the connection does.
  if (name === 'exportKeyingMaterial') return detail.bind(socket)
  const brief: unknown = detail.call(socket)
  const detailed: unknown = name === 'getPeerCertificate' ? detail.call(socket, true) : brief
  return (wantsChain?: boolean) => wantsChain === true ? detailed : brief
}
