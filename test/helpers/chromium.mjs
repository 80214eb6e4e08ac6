import { existsSync } from 'node:fs'
import { delimiter, join } from 'node:path'

const candidatePaths = (name) => process.env.PATH.split(delimiter).map((directory) => join(directory, name))

export const executablePath =
  process.env.CHROMIUM ?? ['chromium', 'chromium-browser'].flatMap(candidatePaths).find(existsSync)
if (executablePath === undefined) throw new Error('Install Chromium, or give its path in CHROMIUM')

/** These flags keep Chromium from reaching any host but 127.0.0.1. */
export const LOOPBACK_ONLY = ['--disable-quic', '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1']
