import { createCertificate } from '../../test/helpers/certificates.mjs'
import { launch } from './chromium.mjs'
import { startSlowLink } from './link.mjs'
import { startServer } from './server.mjs'

export const ROUND_TRIP_MS = 50
const WARM_UP_ROUNDS = 3
const PROTOCOLS = ['HTTP/1.1', 'HTTP/2']

async function measureProtocol (browser, certificate, protocol, roundCount, measureRound) {
  const app = await startServer(certificate, protocol === 'HTTP/2')
  const link = await startSlowLink(app.server.address().port, ROUND_TRIP_MS)
  const page = await browser.open(`https://127.0.0.1:${link.port}/`)
  const rounds = []
  while (rounds.length < WARM_UP_ROUNDS + roundCount) rounds.push(await measureRound({ app, link, page }))
  await page.close()
  link.close()
  await app.close()
  return rounds.slice(WARM_UP_ROUNDS)
}

/**
 * Opens the page over each protocol, and calls `measureRound` with `{ app, link, page }` for each round. It resolves to
 * a map from each protocol to what its rounds gave, without those of the warm-up.
 */
export async function measureBothProtocols (roundCount, measureRound) {
  const certificate = await createCertificate('bench')
  const browser = await launch(certificate.cert)
  console.log(`${browser.version}, TLS, ${ROUND_TRIP_MS} ms round trip. Medians of ${roundCount} rounds.`)
  try {
    const roundsByProtocol = new Map()
    for (const protocol of PROTOCOLS) {
      roundsByProtocol.set(protocol, await measureProtocol(browser, certificate, protocol, roundCount, measureRound))
    }
    return roundsByProtocol
  } finally {
    await browser.close()
  }
}
