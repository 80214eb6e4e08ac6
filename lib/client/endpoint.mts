// What the client knows about the batch route. It starts from the options, and learns from the server's refusals.

import type { BatchErrorBody } from '../../types/client.mjs'
import type { Settings } from './options.mjs'

interface Limits {
  readonly maxCalls?: number
  readonly maxBytes?: number
  /** A header that the server does not take from a call. */
  readonly refusedHeader?: string
}

/** This is half of Fastify's default body limit, which a batch must not reach where its calls alone would not. */
const MAX_BATCH_BYTES = 512 * 1024
const PAUSE_MS = 30_000
/** These differ for every call, so on the batch they would keep all calls apart. */
const TRACE_HEADERS = ['traceparent', 'tracestate', 'sentry-trace']

export class Endpoint {
  maxCalls: number
  maxBytes = MAX_BATCH_BYTES
  /** The headers that go on each call, besides those that every server allows. */
  readonly callHeaders: Set<string>
  #pause?: { batchSettings: string, until: number }

  constructor ({ maxCalls, callHeaders }: Settings) {
    this.maxCalls = maxCalls
    this.callHeaders = new Set([...TRACE_HEADERS, ...callHeaders.map((name) => name.toLowerCase())])
  }

  /** Stops batching calls with these settings for a while, because the next batch would fail as the last one did. */
  pause (batchSettings: string): void {
    this.#pause = { batchSettings, until: Date.now() + PAUSE_MS }
  }

  isPaused (batchSettings: string): boolean {
    return this.#pause?.batchSettings === batchSettings && Date.now() < this.#pause.until
  }

  /** Notes the limit that a refusal names, so that the next batch keeps to it. */
  learnFromRefusal (body: string): void {
    const { maxCalls, maxBytes, refusedHeader } = readLimitsFromFields(body) ?? readLimitsFromMessage(body)
    this.maxCalls = maxCalls ?? this.maxCalls
    this.maxBytes = maxBytes ?? this.maxBytes
    if (refusedHeader !== undefined) this.callHeaders.delete(refusedHeader)
  }
}

/**
 * Whether the body of a 4xx is the plugin's refusal of a whole batch, which proves that no call ran. The code may stand
 * anywhere, because the app's error handler may have given the error a shape of its own.
 */
export function isRefusal (body: string): boolean {
  // A hook may have changed the status of a batch that ran. Its results start with the name of the first call.
  const holdsResults = body.startsWith('{"0":')
  return !holdsResults && body.includes('"FST_BATCH_')
}

function readLimitsFromFields (body: string): Limits | undefined {
  let refusal: Partial<BatchErrorBody>
  try {
    refusal = JSON.parse(body) as Partial<BatchErrorBody>
  } catch {
    return undefined
  }
  const { code, limit, header, call } = refusal
  if (code === 'FST_BATCH_HEADER_NOT_ALLOWED' && header !== undefined) return { refusedHeader: header }
  if (limit === undefined || call !== undefined) return
  if (code === 'FST_BATCH_TOO_MANY_CALLS') return { maxCalls: limit }
  if (code === 'FST_BATCH_TOO_LARGE') return { maxBytes: limit }
}

/** A server of version 0.1 sends no fields, and an app's own error handler may pass on only the message. */
function readLimitsFromMessage (body: string): Limits {
  const findNumber = (pattern: RegExp): number | undefined => Number(pattern.exec(body)?.[1]) || undefined
  return {
    maxCalls: findNumber(/limit is (\d+)/),
    maxBytes: findNumber(/batch is larger than (\d+)/),
    // The message is inside a JSON string, so its quotes are escaped.
    refusedHeader: /header \\"(.+?)\\"/.exec(body)?.[1]
  }
}
