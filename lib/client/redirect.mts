// The server does not follow a call's redirect, so the client takes the first step as the Fetch Standard describes it
// ("HTTP-redirect fetch"). That step is a plain `fetch`, which follows any further redirects itself.

import { isRead, type RawResult } from './call.mjs'

const REDIRECT_STATUSES = new Set([301, 302, 303, 307, 308])
const BODY_HEADERS = ['content-type', 'content-language']
const CREDENTIAL_HEADERS = ['authorization', 'proxy-authorization', 'cookie']

export function isRedirect ({ status, headers }: RawResult): boolean {
  return REDIRECT_STATUSES.has(status) && Boolean(headers.location)
}

export async function buildRedirectRequest (request: Request, redirect: RawResult): Promise<Request> {
  const url = new URL(percentEncodeBytes(redirect.headers.location), request.url)
  if (url.protocol !== 'http:' && url.protocol !== 'https:') throw new TypeError(`Cannot redirect to ${url}`)

  const becomesGet = redirect.status === 303 ? !isRead(request) : redirect.status < 303 && request.method === 'POST'
  const leavesOrigin = url.origin !== new URL(request.url).origin
  const headers = new Headers(request.headers)
  if (becomesGet) for (const name of BODY_HEADERS) headers.delete(name)
  if (leavesOrigin) for (const name of CREDENTIAL_HEADERS) headers.delete(name)

  const { credentials, mode, signal } = request
  const method = becomesGet ? 'GET' : request.method
  const body = becomesGet || isRead(request) ? null : await request.arrayBuffer()
  return new Request(url, { credentials, mode, signal, method, headers, body })
}

/** Each character of a header stands for one byte, which `URL` would otherwise encode as UTF-8 a second time. */
function percentEncodeBytes (header: string): string {
  return header.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`)
}
