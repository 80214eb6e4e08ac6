// Vendors' clients and monitoring agents connect to their own hosts by default. A test imports this module before them,
// so that a connection to any host but 127.0.0.1 throws.

import { Socket } from 'node:net'

for (const name of Object.keys(process.env)) {
  if (/_proxy$/i.test(name)) delete process.env[name]
}

/** This lists the hosts that were refused. */
export const refused = []

/** This counts the connections that were checked, so that a test can tell that the check is in place. */
export let checked = 0

/** Throws unless the arguments of `socket.connect` name 127.0.0.1. */
export function checkTarget (args) {
  // `net.connect` passes its arguments on as one array.
  const [first, second] = args.flat()
  const host = typeof first === 'object' ? first.host : second
  if (host === '127.0.0.1') return
  refused.push(host)
  throw new Error(`Refused a connection to ${host}: these tests use 127.0.0.1 only`)
}

const { connect } = Socket.prototype
Socket.prototype.connect = function (...args) {
  checked++
  checkTarget(args)
  return connect.apply(this, args)
}
