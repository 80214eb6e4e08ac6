// One contender in a process of its own, so that its CPU time and memory are its alone.

import { CONTENDERS } from './contenders.mjs'

const port = await CONTENDERS[process.argv[2]].start()

process.on('disconnect', () => process.exit())
process.on('message', (message) => {
  if (message === 'collect') globalThis.gc()
  const { user, system } = process.cpuUsage()
  process.send({ cpu: user + system, rss: process.memoryUsage.rss(), peakRss: process.resourceUsage().maxRSS * 1024 })
})
process.send({ port })
