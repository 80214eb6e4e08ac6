import { maxHeaderSize, METHODS } from 'node:http'
import { isHeaderName, isHeaderValue, trimSpace, type HeaderMap } from '../../headers.js'
import { headerNotAllowedError, invalidCallError, quote } from '../../errors/index.js'
import { encodeUrl, findUrlProblem } from '../url.js'

/** The settings that a call's request is built from and checked against. */
export interface RequestRules {
  readonly basePath: string
  readonly callHeaders: ReadonlySet<string>
  /** If this set is given, a header that a call may not set is left out instead of refused, and its name goes here. */
  readonly droppedHeaders: Set<string> | undefined
  readonly batchHeaders: Readonly<Record<string, unknown>>
  readonly inherited: HeaderMap
  readonly bodyLimit: number
}

/** A call whose placeholders have been filled. */
export interface FilledCall {
  readonly name: string
  readonly method: string
  readonly url: string
  readonly headers?: ReadonlyMap<string, string>
  readonly body?: Buffer
}

/** A call that has passed the check. */
export interface CheckedRequest {
  readonly method: string
  /** The URL is encoded, and starts with `basePath`. */
  readonly url: string
  /** The headers that the call adds to the inherited ones. */
  readonly headers: Readonly<HeaderMap>
  readonly body: Buffer | undefined
}

// CONNECT never reaches a router.
const KNOWN_METHODS = new Set(METHODS.filter((method) => method !== 'CONNECT'))

/** A proxy in front checks and sets headers on the batch only, so a call may set none that identifies the caller. */
const CALL_HEADERS = new Set([
  'accept', 'accept-language', 'accept-version', 'cache-control', 'content-type', 'content-language', 'range',
  'prefer', 'idempotency-key', 'csrf-token', 'xsrf-token', 'x-csrf-token', 'x-xsrf-token', 'x-csrftoken',
  'traceparent', 'tracestate', 'sentry-trace'
])
/** Leaving one of these out would run the call as someone else, or with another method. */
const NEVER_DROPPED = new Set([
  'authorization', 'cookie', 'x-http-method', 'x-http-method-override', 'x-method-override'
])

export function isRead (method: string): boolean {
  const upperCase = method.toUpperCase()
  return upperCase === 'GET' || upperCase === 'HEAD'
}

export function checkRequest (call: FilledCall, rules: RequestRules): CheckedRequest {
  const { name, body } = call
  const method = call.method.toUpperCase()
  if (!KNOWN_METHODS.has(method)) {
    throw invalidCallError(name, 'method', `is ${quote(call.method)}. Use an HTTP method such as GET or POST`)
  }
  const problem = findUrlProblem(call.url)
  if (problem !== undefined) throw invalidCallError(name, 'url', problem)

  const headers: HeaderMap = {}
  if (call.headers !== undefined) addOwnHeaders(headers, name, call.headers, rules)
  if (body !== undefined) {
    if (isRead(method)) {
      throw invalidCallError(name, 'body', `cannot go with ${method}. Remove it, or set "method"`)
    }
    headers['content-length'] = String(body.length)
  }
  return { method, url: encodeUrl(rules.basePath + call.url), headers, body }
}

function addOwnHeaders (headers: HeaderMap, call: string, own: ReadonlyMap<string, string>, rules: RequestRules): void {
  let size = 0
  for (const [name, given] of own) {
    if (!isHeaderName(name)) {
      throw invalidCallError(call, 'headers', `has the invalid name ${quote(name)}. Use letters, digits and "-"`)
    }
    size += name.length + given.length
    if (size > maxHeaderSize) {
      throw invalidCallError(call, 'headers', `is larger than ${maxHeaderSize} bytes. Move the data into a body`)
    }
    if (!isHeaderValue(given)) {
      const problem = `has a control or non-Latin-1 character in ${quote(name)}. Encode the value`
      throw invalidCallError(call, 'headers', problem)
    }

    const value = trimSpace(given)
    if (CALL_HEADERS.has(name) || name.startsWith('if-') || rules.callHeaders.has(name)) {
      headers[name] = value
    } else if (value !== rules.batchHeaders[name]) {
      if (rules.droppedHeaders === undefined || NEVER_DROPPED.has(name)) throw headerNotAllowedError(call, name)
      rules.droppedHeaders.add(name)
    }
  }
}
