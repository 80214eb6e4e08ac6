import type { Transform } from 'node:stream'
import { createBrotliDecompress, createGunzip, createInflate } from 'node:zlib'

export type DecoderFactory = () => Transform

// Node has zstd only from version 22.15.
const { createZstdDecompress } = require('node:zlib') as { createZstdDecompress?: DecoderFactory }

const DECODERS = new Map<string, DecoderFactory | undefined>([
  ['gzip', createGunzip],
  ['x-gzip', createGunzip],
  ['deflate', createInflate],
  ['br', createBrotliDecompress],
  ['zstd', createZstdDecompress]
])

/** Returns the decoders for a `content-encoding` in the order to apply them, or `undefined` if a coding is unknown. */
export function findDecoders (contentEncoding: string): DecoderFactory[] | undefined {
  const decoders = contentEncoding.toLowerCase().split(',')
    .map((coding) => coding.trim())
    .filter((coding) => coding !== 'identity' && coding !== '')
    .map((coding) => DECODERS.get(coding))
    .reverse()
  return decoders.every((decoder) => decoder !== undefined) ? decoders : undefined
}
