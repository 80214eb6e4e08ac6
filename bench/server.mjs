// One contender in a process of its own, so that its CPU time and memory are its alone.

import { readFileSync } from 'node:fs'
import { CONTENDERS } from './contenders.mjs'

/** On Linux, `maxRSS` starts at the size of the parent process. */
function peakKibibytes () {
  if (process.platform !== 'linux') return process.resourceUsage().maxRSS
  return Number(/VmHWM:\s*(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'))[1])
}

const port = await CONTENDERS[process.argv[2]].start()

process.on('disconnect', () => process.exit())
process.on('message', (message) => {
  if (message === 'collect') globalThis.gc()
  const { user, system } = process.cpuUsage()
  process.send({ cpu: user + system, rss: process.memoryUsage.rss(), peakRss: peakKibibytes() * 1024 })
})
process.send({ port })
