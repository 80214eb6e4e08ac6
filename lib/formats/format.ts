import type { IncomingHttpHeaders } from 'node:http'
import type { FastifySchema } from 'fastify'
import type { CallSpec } from '../batch/call.js'
import type { Pieces } from '../bytes.js'
import type { Result } from '../dispatch/result.js'
import { tooManyCalls, type BatchError } from '../errors.js'

/** The batch request, as much of it as a format may see. */
export interface Incoming {
  readonly method: string
  /** As the client wrote it. */
  readonly url: string
  readonly host: string
  readonly headers: IncomingHttpHeaders
  /** Empty if the header is missing. */
  readonly contentType: string
  readonly body: Buffer
}

export interface FormatSettings {
  readonly basePath: string
  readonly envelope: boolean
  readonly ignoreQuery: readonly string[]
  readonly maxCalls: number
}

export interface Encoded {
  readonly contentType: string
  readonly pieces: Pieces
}

export interface DecodedBatch {
  readonly calls: readonly CallSpec[]
  readonly stopOnFailure?: boolean
  /** What the format calls a group, if not `group`. */
  readonly groupField?: string
  /** Writes the response, from the results in the order of the calls. */
  readonly encode: (results: readonly Result[]) => Encoded
  /** Present if the client asked for each result as a line, as soon as it is ready. */
  readonly encodeLine?: (name: string, result: Result) => Pieces
}

/** A wire format: bytes to calls, and results to bytes. */
export interface Format {
  /** The methods of the batch route, each with its description for @fastify/swagger. */
  readonly routes: (settings: FormatSettings) => { readonly GET?: RouteDocs, readonly POST: RouteDocs }
  /** For clients that add headers of their own to calls: leave those out instead of refusing the batch. */
  readonly ignoreForeignHeaders: boolean
  readonly decode: (incoming: Incoming, settings: FormatSettings) => DecodedBatch | Promise<DecodedBatch>
  /** The JSON for a refused batch. Without it, the app's error handler answers. */
  readonly encodeError?: (error: BatchError) => string
}

export interface RouteDocs extends FastifySchema {
  readonly summary: string
  readonly consumes?: string[]
  readonly produces?: string[]
}

/** Formats count before they examine any call, so an oversized batch is cheap to refuse. */
export function checkCount (count: number, { maxCalls }: FormatSettings): void {
  if (count > maxCalls) throw tooManyCalls(count, maxCalls)
}

/** The vendors' formats all share this shape, and their clients show no other. */
export function encodeVendorError ({ code, message }: BatchError): string {
  return JSON.stringify({ error: { code, message } })
}
