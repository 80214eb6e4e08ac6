import { chromium } from 'playwright-core'
import { executablePath, LOOPBACK_ONLY } from './chromium.mjs'

/** Starts Chromium for a test file, and returns a function that opens a page in a fresh profile. */
export async function launchBrowser (t) {
  const browser = await chromium.launch({ executablePath, args: LOOPBACK_ONLY })
  t.teardown(() => browser.close())
  return async function open (t, url) {
    const page = await browser.newPage({ viewport: { width: 1100, height: 630 } })
    t.teardown(() => page.context().close())
    page.on('pageerror', (error) => t.fail(error.message))
    await page.goto(url)
    return page
  }
}
