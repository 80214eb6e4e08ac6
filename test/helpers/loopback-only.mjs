// Vendors' clients and agents default to their own hosts. Imported first, this makes any such connection throw.

import { Socket } from 'node:net'

for (const name of Object.keys(process.env)) {
  if (/_proxy$/i.test(name)) delete process.env[name]
}

export const refused = []
export let checked = 0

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
