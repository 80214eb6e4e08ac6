import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { createServer } from 'node:net'

/** Finds a loopback port that nothing listens on. */
export async function freePort () {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address()
  await once(server.close(), 'close')
  return port
}

/** Starts a program and waits until it prints `readyText`. Returns a function that stops it with a signal. */
export async function startService (program, args, readyText, options) {
  const child = spawn(program, args, { stdio: ['ignore', 'pipe', 'pipe'], ...options })
  const exited = once(child, 'exit')
  let output = ''
  await new Promise((resolve, reject) => {
    const read = (chunk) => {
      output = (output + chunk).slice(-4000)
      if (output.includes(readyText)) resolve()
    }
    for (const stream of [child.stdout, child.stderr]) stream.on('data', read)
    exited.then(() => reject(new Error(`${program} ended: ${output}`)), reject)
  })
  return async function stop (signal) {
    child.kill(signal)
    await exited
  }
}
