import type { FastifyReply } from 'fastify'
import { buildSetCookieLines } from '../batch/cookies/headers.js'
import { mergeJars } from '../batch/cookies/jar.js'
import type { CallRecord } from '../batch/call-record.js'

/** Puts on the batch's response what a browser would have taken from the calls': cookies, and headers for the site. */
export function forwardCookies (reply: FastifyReply, outcomes: readonly CallRecord[]): void {
  const jar = mergeJars(outcomes)
  if (jar !== undefined) {
    const lines = buildSetCookieLines(valuesOf(reply, 'set-cookie'), jar, reply.request.originalUrl)
    reply.removeHeader('set-cookie')
    if (lines.length > 0) reply.header('set-cookie', lines)
  }

  const results = outcomes
    .filter(({ response }) => response.siteHeaders !== undefined || response.items !== undefined)
    .sort((a, b) => a.call.rank - b.call.rank)
    .flatMap(({ response }) => response.items ?? response)
  for (const { siteHeaders = {} } of results) {
    for (const [name, value] of Object.entries(siteHeaders)) {
      reply.header(name, name === 'clear-site-data' ? unionOf([...valuesOf(reply, name), value]) : value)
    }
  }
}

const valuesOf = (reply: FastifyReply, name: string): string[] => [reply.getHeader(name) ?? []].flat().map(String)

const unionOf = (lists: string[]): string => [...new Set(lists.join().split(',').map((item) => item.trim()))].join(', ')
