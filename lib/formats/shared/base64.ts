import type { JsonNode } from '../../json/node.js'

const BASE64 = /^[\w+/-]*={0,2}$/
const EQUALS_SIGN = 0x3d
/**
 * Node decodes only from a string, and V8 allocates a long string much more slowly than several short ones. The size is
 * a multiple of four, so that each slice holds whole bytes.
 */
const SLICE_DIGITS = 32 * 1024

/**
 * Decodes a JSON string in either base64 alphabet. Returns `undefined` if it is not base64. Padding holds no data, and
 * clients strip some of it or always add two signs, so its length is not checked.
 */
export function decodeBase64 (string: JsonNode): Buffer | undefined {
  // An upload nearly always has no JSON escapes and no line breaks, so its bytes can be decoded as they stand.
  const decoded = decodeWithoutSkipping(string.bytes.subarray(1, -1))
  if (decoded !== undefined) return decoded

  const text = string.text.replace(/[\r\n]/g, '')
  return BASE64.test(text) ? decodeWithoutSkipping(Buffer.from(text, 'latin1')) : undefined
}

/**
 * Node skips any character that is not base64, and then gives fewer bytes than the number of digits promises.
 * Comparing the two lengths is as strict as a pattern, and much faster.
 */
function decodeWithoutSkipping (encoded: Buffer): Buffer | undefined {
  let digits = encoded.length
  for (let padding = 0; padding < 2 && encoded[digits - 1] === EQUALS_SIGN; padding++) digits--
  // One digit on its own holds less than a byte.
  if (digits % 4 === 1) return

  const bytes = Buffer.allocUnsafe(Math.floor(digits * 3 / 4))
  let written = 0
  for (let start = 0; start < digits; start += SLICE_DIGITS) {
    const slice = encoded.toString('latin1', start, Math.min(start + SLICE_DIGITS, digits))
    written += bytes.write(slice, written, 'base64')
  }
  return written === bytes.length ? bytes : undefined
}
