import type { IncomingHttpHeaders } from 'node:http'
import { pipeline, type Readable, type Transform } from 'node:stream'
import zlib from 'node:zlib'
import type { FastifyReply } from 'fastify'
import { isCrossOrigin } from '../headers.js'

type CreateEncoder = (options: object) => Transform

const { BROTLI_OPERATION_FLUSH, BROTLI_PARAM_QUALITY, Z_SYNC_FLUSH } = zlib.constants
// Node has zstd from 22.15.
const { createZstdCompress } = zlib as { createZstdCompress?: CreateEncoder }
const ZSTD_FLUSH = 1
/** As in @fastify/compress. Node's default is far too slow for live responses. */
const BROTLI_QUALITY = 4

const FLUSHING_ENCODERS = new Map<string, [create: CreateEncoder | undefined, options: object]>([
  ['gzip', [zlib.createGzip, { flush: Z_SYNC_FLUSH }]],
  ['deflate', [zlib.createDeflate, { flush: Z_SYNC_FLUSH }]],
  ['br', [
    zlib.createBrotliCompress,
    { flush: BROTLI_OPERATION_FLUSH, params: { [BROTLI_PARAM_QUALITY]: BROTLI_QUALITY } }
  ]],
  ['zstd', [createZstdCompress, { flush: ZSTD_FLUSH }]]
])

/** Compresses in the coding that the app has chosen for the reply, and flushes after each chunk so that none waits. */
export function compressAsChosen (chunks: Readable, reply: FastifyReply): Readable {
  const [createEncoder, options = {}] = FLUSHING_ENCODERS.get(String(reply.getHeader('content-encoding'))) ?? []
  // An error reaches Fastify through the encoder, which the pipeline destroys with it.
  if (createEncoder !== undefined) return pipeline(chunks, createEncoder(options), () => {})
  reply.removeHeader('content-encoding')
  return chunks
}

/**
 * Another site can have a browser send a GET batch with the user's credentials, and chooses its names. Compressed
 * together with the results, their effect on the size would reveal secrets (BREACH).
 */
export function mayLeakThroughSize ({ request: { method, host } }: FastifyReply, sent: IncomingHttpHeaders): boolean {
  if (method !== 'GET' || (sent.cookie === undefined && sent.authorization === undefined)) return false
  const origin = (sent.origin ?? sent.referer ?? host).replace(/(?<!\/)\/(?!\/).*/s, '')
  return isCrossOrigin({ origin, 'sec-fetch-site': sent['sec-fetch-site'] }, host)
}

/** The first is for @fastify/compress, the second for any other hook. */
export function forbidCompression ({ request: { raw: { headers } } }: FastifyReply): void {
  headers['x-no-compression'] = 'true'
  headers['accept-encoding'] = 'identity'
}
