import type { Socket } from 'node:net'
import type { FastifyRequest } from 'fastify'
import { describeCaller, CALLER_DETAILS, type Caller } from '../../dispatch/transport/socket.js'

/** Fastify reads these from the socket whenever they are asked for. */
const SOCKET_GETTERS = ['ip', 'ips', 'protocol', 'host'] as const

/** Copies the caller's details, which a socket forgets when it closes, for a job's calls and for their `parent`. */
export function rememberCaller (request: FastifyRequest): Caller {
  for (const name of SOCKET_GETTERS) Object.defineProperty(request, name, { value: request[name], configurable: true })
  const { socket } = request
  const details = CALLER_DETAILS.map((name): [string, unknown] => [name, rememberDetail(socket, name)])
  return { ...describeCaller(socket), socket: Object.fromEntries(details) }
}

function rememberDetail (socket: Socket, name: string): unknown {
  const detail: unknown = Reflect.get(socket, name)
  if (typeof detail !== 'function') return detail
  // The result of this method depends on its arguments, so it works only while the connection is open.
  if (name === 'exportKeyingMaterial') return detail.bind(socket)
  const brief: unknown = detail.call(socket)
  const detailed: unknown = name === 'getPeerCertificate' ? detail.call(socket, true) : brief
  return (wantsChain?: boolean) => wantsChain === true ? detailed : brief
}
