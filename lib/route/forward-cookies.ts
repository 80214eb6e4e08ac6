import type { FastifyReply } from 'fastify'
import { buildSetCookieLines } from '../batch/cookies/headers.js'
import { mergeJars } from '../batch/cookies/jar.js'
import type { CallRecord } from '../batch/call-record.js'
import { isFanOutResponse, listSingleResponses } from '../dispatch/call-response.js'

/** Copies the calls' cookies and site-wide headers to the batch's reply, which is the only one that a browser heeds. */
export function forwardCookies (reply: FastifyReply, records: readonly CallRecord[]): void {
  const jar = mergeJars(records)
  if (jar !== undefined) {
    const lines = buildSetCookieLines(readHeaderValues(reply, 'set-cookie'), jar, reply.request.originalUrl)
    reply.removeHeader('set-cookie')
    if (lines.length > 0) reply.header('set-cookie', lines)
  }

  const responses = records
    .filter(({ response }) => response.siteHeaders !== undefined || isFanOutResponse(response))
    .sort((a, b) => a.call.rank - b.call.rank)
    .flatMap(({ response }) => listSingleResponses(response).filter(({ siteHeaders }) => siteHeaders !== undefined))
  for (const { siteHeaders } of responses) {
    for (const [name, value] of Object.entries(siteHeaders as Record<string, string>)) {
      reply.header(name, name === 'clear-site-data' ? mergeLists([...readHeaderValues(reply, name), value]) : value)
    }
  }
}

function readHeaderValues (reply: FastifyReply, name: string): string[] {
  return [reply.getHeader(name) ?? []].flat().map(String)
}

/** Joins comma-separated lists into one list without duplicates. */
function mergeLists (lists: string[]): string {
  const items = lists.flatMap((list) => list.split(',')).map((item) => item.trim())
  return [...new Set(items)].join(', ')
}
