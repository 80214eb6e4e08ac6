// Runs one server in a process of its own, so that the CPU time and the memory of the process are that server's alone.

import { readFileSync } from 'node:fs'
import { times } from './bodies.mjs'
import { SERVERS } from './servers.mjs'

/**
 * A real app has a large heap. With an almost empty one, V8 runs full collections all the time, and two identical
 * servers differ by up to a half on large bodies. So every server keeps this many objects alive.
 */
const BALLAST_OBJECTS = 400_000

/** On Linux, `maxRSS` starts at the size of the parent process, so the peak is read from /proc there. */
function readPeakRss () {
  if (process.platform !== 'linux') return process.resourceUsage().maxRSS * 1024
  return Number(/VmHWM:\s*(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'))[1]) * 1024
}

globalThis.ballast = times(BALLAST_OBJECTS, (id) => ({ id, name: `object ${id}` }))
const port = await SERVERS[process.argv[2]]()

process.on('disconnect', () => process.exit())
process.on('message', (message) => {
  if (message === 'collect garbage') globalThis.gc()
  const { user, system } = process.cpuUsage()
  process.send({ cpuMicroseconds: user + system, rss: process.memoryUsage.rss(), peakRss: readPeakRss() })
})
process.send({ port })
