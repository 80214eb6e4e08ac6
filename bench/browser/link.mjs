import { once } from 'node:events'
import { connect, createServer } from 'node:net'

/** Starts a TCP relay that holds all data for half a round trip each way, and counts the bytes. */
export async function startSlowLink (serverPort, roundTrip) {
  const bytes = { up: 0, down: 0 }
  const relay = createServer({ noDelay: true }, (client) => {
    const server = connect({ host: '127.0.0.1', port: serverPort, noDelay: true })
    for (const [from, to, direction] of [[client, server, 'up'], [server, client, 'down']]) {
      from.on('data', (data) => {
        bytes[direction] += data.length
        setTimeout(() => to.write(data), roundTrip / 2)
      })
      from.on('error', () => {}).on('close', () => to.destroy())
    }
  })
  await once(relay.listen(0, '127.0.0.1'), 'listening')
  return { port: relay.address().port, bytes, close: () => relay.close() }
}
