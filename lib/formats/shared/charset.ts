import { isAscii, isUtf8 } from 'node:buffer'
import { malformedBatchError, quote } from '../../errors/index.js'
import { findParameter } from '../../media-type.js'

/** Each mark in hexadecimal. That of UTF-32 comes first, because it starts with that of UTF-16. */
const BYTE_ORDER_MARKS = [
  ['fffe0000', 'utf-32'],
  ['0000feff', 'utf-32'],
  ['efbbbf', 'utf-8'],
  ['fffe', 'utf-16le'],
  ['feff', 'utf-16be']
]

function readByteOrderMark (bytes: Buffer): string | undefined {
  const start = bytes.toString('hex', 0, 4)
  return BYTE_ORDER_MARKS.find(([mark]) => start.startsWith(mark))?.[1]
}

/** Names the encoding of a batch that takes two or four bytes for each ASCII character, if it does. */
export function detectWideEncoding (bytes: Buffer): 'UTF-16' | 'UTF-32' | undefined {
  const marked = readByteOrderMark(bytes)
  if (marked === 'utf-32') return 'UTF-32'
  // Every batch starts with an ASCII character, and in UTF-16 one of its two bytes is zero.
  if (marked?.startsWith('utf-16') || bytes[0] === 0 || bytes[1] === 0) return 'UTF-16'
}

/**
 * Converts text from the encoding that its byte-order mark or its `charset` names, by default UTF-8. Bytes that are
 * not valid in that encoding are refused, never replaced.
 */
export function convertToUtf8 (bytes: Buffer, contentType: string, subject = 'The batch'): Buffer {
  const marked = readByteOrderMark(bytes)
  const encoding = marked ?? (findParameter(contentType, 'charset')?.toLowerCase() || 'utf-8')

  if (marked === undefined && encoding === 'utf-8') {
    const wideEncoding = detectWideEncoding(bytes)
    if (wideEncoding === undefined && isUtf8(bytes)) return bytes
    throw malformedBatchError(`${subject} is not UTF-8 (it may be ${wideEncoding ?? 'Latin-1'}). ` +
      'Send UTF-8, or name the charset in content-type')
  }
  const text = decodeStrictly(bytes, encoding)
  if (text === undefined) {
    throw malformedBatchError(`${subject} cannot be read in the encoding ${quote(encoding)}. Send UTF-8`)
  }
  return Buffer.from(text)
}

function decodeStrictly (bytes: Buffer, encoding: string): string | undefined {
  // `TextDecoder` reads ASCII as windows-1252, which would turn mislabelled UTF-8 into other characters.
  if (/^(?:us-)?ascii$/.test(encoding) && !isAscii(bytes)) return
  try {
    const decoder = new TextDecoder(encoding, { fatal: true })
    // Without `stream`, Node 20 takes a shortcut that reads windows-1252 as Latin-1, and so loses the euro sign.
    return decoder.decode(bytes, { stream: true }) + decoder.decode()
  } catch {
    return undefined
  }
}
