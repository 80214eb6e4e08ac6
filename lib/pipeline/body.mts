// Reads the body of a call. It is copied at once, as `fetch` would, so that later changes to it are not sent.

import { toBase64 } from '../client/base64.mjs'
import { fail, isRecord } from './misuse.mjs'
import { formatPointer, type ValueRef } from './plan.mjs'
import type { FindRef } from './request.mjs'

export interface BodyTemplate {
  /** A JSON body, with `null` where each pending value goes. */
  readonly json?: unknown
  /** The pending values, by their JSON Pointer within the call. */
  readonly refs: ReadonlyMap<string, ValueRef>
  readonly bytes?: Promise<EncodedBytes>
}

interface EncodedBytes {
  readonly base64: string
  readonly contentType: string
}

export function readBody (body: unknown, findRef: FindRef): BodyTemplate {
  if (!isBytes(body)) return readJson(body, findRef)
  const bytes = encodeBytes(body)
  // If the run ends early because of a misuse, nothing else awaits this promise.
  bytes.catch(() => {})
  return { bytes, refs: new Map() }
}

function isBytes (body: unknown): body is RequestInit['body'] {
  return ArrayBuffer.isView(body) || [ArrayBuffer, Blob, FormData, URLSearchParams].some((kind) => body instanceof kind)
}

function readJson (body: unknown, findRef: FindRef): BodyTemplate {
  const refs = new Map<string, ValueRef>()
  const ancestors = new Set<unknown>()

  function copy (given: unknown, path: readonly string[]): unknown {
    const value = !findRef(given) && hasToJson(given) ? given.toJSON() : given
    const ref = findRef(value)
    if (ref) {
      refs.set(formatPointer(path), ref)
      return null
    }
    if (!Array.isArray(value) && !isRecord(value)) return checkLeaf(value, path)

    if (ancestors.has(value)) fail(`${path.join('.')} contains itself, so it cannot be sent as JSON`)
    ancestors.add(value)
    const copied = Array.isArray(value)
      ? value.map((item, index) => copy(item, [...path, String(index)]))
      : Object.fromEntries(Object.entries(value).map(([key, member]) => [key, copy(member, [...path, key])]))
    ancestors.delete(value)
    return copied
  }

  if (typeof body === 'function' && !findRef(body)) fail('body is a function. Pass its result')
  return { json: copy(body, ['body']), refs }
}

function hasToJson (value: unknown): value is { toJSON: () => unknown } {
  return typeof (value as { toJSON?: unknown } | undefined)?.toJSON === 'function'
}

/** JSON would write a Promise, Map, Set, Blob or stream as `{}`. */
function checkLeaf (value: unknown, path: readonly string[]): unknown {
  if (typeof value !== 'object' || value === null || Object.keys(value).length > 0) return value
  fail(`${path.join('.')} is ${Object.prototype.toString.call(value)}, which JSON cannot hold. Pass plain data`)
}

async function encodeBytes (body: RequestInit['body']): Promise<EncodedBytes> {
  const response = new Response(body)
  const contentType = response.headers.get('content-type') ?? 'application/octet-stream'
  const encoded = { contentType, base64: toBase64(new Uint8Array(await response.arrayBuffer())) }
  return body instanceof FormData ? replaceBoundary(encoded) : encoded
}

/** The platform picks a random boundary, but a job's key is only accepted again with the very same bytes. */
function replaceBoundary ({ contentType, base64 }: EncodedBytes): EncodedBytes {
  const [mediaType, randomBoundary] = contentType.split('boundary=')
  const pieces = atob(base64).split(randomBoundary)
  const createBoundary = (number: number): string => `fastify-batch-${number}-boundary`
  let attempt = 0
  while (pieces.some((piece) => piece.includes(createBoundary(attempt)))) attempt++
  const boundary = createBoundary(attempt)
  return { contentType: `${mediaType}boundary=${boundary}`, base64: btoa(pieces.join(boundary)) }
}
