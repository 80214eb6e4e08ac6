// The contract between the batch route and a wire format. A format only translates, and never runs a call.

import type { IncomingHttpHeaders } from 'node:http'
import type { FastifySchema } from 'fastify'
import type { CallSpec } from '../batch/call.js'
import type { Pieces } from '../bytes.js'
import type { CallResponse } from '../dispatch/call-response.js'
import { tooManyCallsError, type BatchError } from '../errors/index.js'
import type { HeaderMap } from '../headers.js'

/** The parts of the batch request that a format may see. */
export interface BatchMessage {
  readonly method: string
  /** The path and query as the client wrote them. */
  readonly url: string
  readonly host: string
  readonly headers: IncomingHttpHeaders
  /** This is empty if the header is missing. */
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
  /** The default is 200. */
  readonly status?: number
  readonly headers?: HeaderMap
}

export interface DecodedBatch {
  readonly calls: readonly CallSpec[]
  /** If this is set, the calls run one by one, and none runs after a response for which it returns true. */
  readonly stopsBatch?: (response: CallResponse) => boolean
  /** The format's word for a group, for error messages. The default is `group`. */
  readonly groupField?: string
  /** Writes the batch's response from the calls' responses, which are in the order of `calls`. */
  readonly encode: (responses: readonly CallResponse[]) => EncodedBatch
  /** This is set if the client asked for each response as a line, as soon as it is ready. */
  readonly encodeLine?: (name: string, response: CallResponse) => Pieces
  /** Whether `encode` puts JSON bodies into JSON, and so has to check each of them. */
  readonly embedsJson?: boolean
}

/** A wire format turns the bytes of a batch into calls, and their responses into bytes. */
export interface Format {
  /** The methods of the batch route, each with its description for @fastify/swagger. */
  readonly routes: (settings: FormatSettings) => { readonly GET?: RouteDocs, readonly POST: RouteDocs }
  /**
   * More headers that a call may set. Vendors' clients add headers of their own, so if this is set, any other header
   * is left out and logged instead of refused.
   */
  readonly clientHeaders?: readonly string[]
  readonly decode: (message: BatchMessage, settings: FormatSettings) => DecodedBatch | Promise<DecodedBatch>
  /** Writes the JSON of a refused batch. If this is not set, the app's error handler answers. */
  readonly encodeError?: (error: BatchError) => string
}

export interface RouteDocs extends FastifySchema {
  readonly summary: string
  readonly consumes?: string[]
  readonly produces?: string[]
}

/** A format calls this before it examines any call, so that an oversized batch is cheap to refuse. */
export function checkCallCount (count: number, { maxCalls }: FormatSettings): void {
  if (count > maxCalls) throw tooManyCallsError(count, maxCalls)
}

/** A route would misread a body without these headers, and they say nothing about who is calling. */
export const BODY_HEADERS = ['content-encoding', 'content-range', 'content-disposition', 'content-md5']
