// Drives Chromium over its own protocol. A test driver would track every request, which slows plain `fetch` most.

import { spawn } from 'node:child_process'
import { createHash, X509Certificate } from 'node:crypto'
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { executablePath, LOOPBACK_ONLY } from '../../test/helpers/chromium.mjs'

export async function launch (trustedCertificate) {
  const profile = mkdtempSync(join(tmpdir(), 'fastify-batch-'))
  const key = new X509Certificate(trustedCertificate).publicKey.export({ type: 'spki', format: 'der' })
  const child = spawn(executablePath, [
    '--headless', '--disable-gpu', '--no-first-run', '--remote-debugging-pipe', `--user-data-dir=${profile}`,
    '--disable-background-networking', '--disable-component-update', '--disable-sync', ...LOOPBACK_ONLY,
    // Merely ignoring the certificate's error would turn the browser's cache off.
    `--ignore-certificate-errors-spki-list=${createHash('sha256').update(key).digest('base64')}`,
    ...process.getuid?.() === 0 ? ['--no-sandbox'] : []
  ], { stdio: ['ignore', 'ignore', 'ignore', 'pipe', 'pipe'] })
  const send = connect(child.stdio[3], child.stdio[4])

  return {
    version: (await send('Browser.getVersion')).product,
    open: (url) => open(send, url),
    async close () {
      send('Browser.close')
      await once(child, 'exit')
      rmSync(profile, { recursive: true, force: true, maxRetries: 5 })
    }
  }
}

/** Returns a function that sends a command and resolves to its result. Messages are JSON, and end with a NUL byte. */
function connect (commands, answers) {
  const callbacksById = []
  let partial = ''
  answers.setEncoding('utf8').on('data', (text) => {
    const messages = (partial + text).split('\0')
    partial = messages.pop()
    for (const message of messages.map((json) => JSON.parse(json))) callbacksById[message.id]?.(message)
  })
  return (method, params, sessionId) => new Promise((resolve, reject) => {
    const id = callbacksById.length
    callbacksById.push(({ result, error }) => error ? reject(new Error(error.message)) : resolve(result))
    commands.write(`${JSON.stringify({ id, method, params, sessionId })}\0`)
  })
}

async function open (sendToBrowser, url) {
  const { targetId } = await sendToBrowser('Target.createTarget', { url })
  const { sessionId } = await sendToBrowser('Target.attachToTarget', { targetId, flatten: true })
  const send = (method, params) => sendToBrowser(method, params, sessionId)
  const evaluate = async (expression) => {
    const answer = await send('Runtime.evaluate', { expression, awaitPromise: true, returnByValue: true })
    if (answer.exceptionDetails) throw new Error(answer.exceptionDetails.exception.description)
    return answer.result.value
  }
  while (!await evaluate('"runScenario" in globalThis')) await sleep(50)
  await send('Performance.enable')

  return {
    evaluate,
    /** Resolves to the milliseconds of CPU that the page's main thread has used. */
    async readCpuTime () {
      const { metrics } = await send('Performance.getMetrics')
      return metrics.find(({ name }) => name === 'ThreadTime').value * 1000
    },
    close: () => sendToBrowser('Target.closeTarget', { targetId })
  }
}
