import type { IncomingHttpHeaders } from 'node:http'
import type { FastifySchema } from 'fastify'
import type { CallSpec } from '../batch/call.js'
import type { Pieces } from '../bytes.js'
import type { CallResponse } from '../dispatch/call-response.js'
import { tooManyCallsError, type BatchError } from '../errors/index.js'
import type { HeaderMap } from '../headers.js'

/** The batch request, as much of it as a format may see. */
export interface BatchMessage {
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
  readonly jobs: object | undefined
  readonly maxCalls: number
}

export interface EncodedBatch {
  readonly contentType: string
  readonly pieces: Pieces
  /** If not 200. */
  readonly status?: number
  readonly headers?: HeaderMap
}

export interface DecodedBatch {
  readonly calls: readonly CallSpec[]
  /** Makes the calls run one by one, and none after one with such a result. */
  readonly stopsBatch?: (result: CallResponse) => boolean
  /** What the format calls a group, if not `group`. */
  readonly groupField?: string
  /** Writes the response, from the results in the order of the calls. */
  readonly encode: (results: readonly CallResponse[]) => EncodedBatch
  /** Present if the client asked for each result as a line, as soon as it is ready. */
  readonly encodeLine?: (name: string, result: CallResponse) => Pieces
}

/** A wire format: bytes to calls, and results to bytes. */
export interface Format {
  /** The methods of the batch route, each with its description for @fastify/swagger. */
  readonly routes: (settings: FormatSettings) => { readonly GET?: RouteDocs, readonly POST: RouteDocs }
  /** For a vendor's clients: more headers that a call may set. Others that they add are then left out, not refused. */
  readonly clientHeaders?: readonly string[]
  readonly decode: (incoming: BatchMessage, settings: FormatSettings) => DecodedBatch | Promise<DecodedBatch>
  /** The JSON for a refused batch. Without it, the app's error handler answers. */
  readonly encodeError?: (error: BatchError) => string
}

export interface RouteDocs extends FastifySchema {
  readonly summary: string
  readonly consumes?: string[]
  readonly produces?: string[]
}

/** Formats count before they examine any call, so an oversized batch is cheap to refuse. */
export function checkCallCount (count: number, { maxCalls }: FormatSettings): void {
  if (count > maxCalls) throw tooManyCallsError(count, maxCalls)
}

/** The vendors' formats all share this shape, and their clients show no other. */
export function encodeVendorError ({ code, message }: BatchError): string {
  return JSON.stringify({ error: { code, message } })
}

/** They say how to read a body, and nothing of who calls. Without them a route would misread it. */
export const BODY_HEADERS = ['content-encoding', 'content-range', 'content-disposition', 'content-md5']
