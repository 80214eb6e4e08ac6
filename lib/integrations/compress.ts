// The batch's response is compressed by the app, usually with @fastify/compress. This file covers the two cases that
// need more: a stream, which must be flushed after each line, and a response whose size could reveal a secret.

import type { IncomingHttpHeaders } from 'node:http'
import { pipeline, type Readable, type Transform } from 'node:stream'
import zlib from 'node:zlib'
import type { FastifyReply } from 'fastify'
import { isCrossOrigin } from '../headers.js'

type CreateEncoder = (options: object) => Transform

const { BROTLI_OPERATION_FLUSH, BROTLI_PARAM_QUALITY, Z_SYNC_FLUSH } = zlib.constants
// Node has zstd, and its constants, only from version 22.15.
const { createZstdCompress } = zlib as { createZstdCompress?: CreateEncoder }
const ZSTD_FLUSH = 1
/** @fastify/compress uses this quality too. Node's default is far too slow for live responses. */
const BROTLI_QUALITY = 4

/** Matches from the first slash that is not part of a `//`. */
const PATH_OF_URL = /(?<!\/)\/(?!\/).*/s

const FLUSHING_ENCODERS = new Map<string, [create: CreateEncoder | undefined, options: object]>([
  ['gzip', [zlib.createGzip, { flush: Z_SYNC_FLUSH }]],
  ['deflate', [zlib.createDeflate, { flush: Z_SYNC_FLUSH }]],
  ['br', [
    zlib.createBrotliCompress,
    { flush: BROTLI_OPERATION_FLUSH, params: { [BROTLI_PARAM_QUALITY]: BROTLI_QUALITY } }
  ]],
  ['zstd', [createZstdCompress, { flush: ZSTD_FLUSH }]]
])

/** Compresses a stream in the reply's `content-encoding`, and flushes after each chunk so that no line is held back. */
export function compressStream (chunks: Readable, reply: FastifyReply): Readable {
  const [createEncoder, options = {}] = FLUSHING_ENCODERS.get(String(reply.getHeader('content-encoding'))) ?? []
  // The callback can ignore an error, because `pipeline` also destroys the encoder with it, and Fastify sees that.
  if (createEncoder !== undefined) return pipeline(chunks, createEncoder(options), () => {})
  reply.removeHeader('content-encoding')
  return chunks
}

/**
 * Whether compressing this response would allow a BREACH attack. Another site can make a browser send a GET batch with
 * the user's credentials, and that site chooses the names of the calls. If the names were compressed together with the
 * responses, the size would tell the site when a name matches a secret.
 */
export function mayLeakThroughSize ({ request: { method, host } }: FastifyReply, sent: IncomingHttpHeaders): boolean {
  if (method !== 'GET' || (sent.cookie === undefined && sent.authorization === undefined)) return false
  const origin = (sent.origin ?? sent.referer ?? host).replace(PATH_OF_URL, '')
  return isCrossOrigin({ origin, 'sec-fetch-site': sent['sec-fetch-site'] }, host)
}

/** @fastify/compress obeys the first header, and any other compressing hook should obey the second. */
export function forbidCompression ({ request: { raw: { headers } } }: FastifyReply): void {
  headers['x-no-compression'] = 'true'
  headers['accept-encoding'] = 'identity'
}
