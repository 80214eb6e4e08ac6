import type { JsonNode } from '../../json/node.js'

const BASE64 = /^[\w+/-]*={0,2}$/

/** Decodes a JSON string in either base64 alphabet, padded or not. Returns `undefined` if it is not base64. */
export function decodeBase64 (string: JsonNode): Buffer | undefined {
  // An upload nearly always has no JSON escapes and no line breaks, so its bytes can be decoded as they stand.
  const { bytes: written } = string
  const decoded = decodeWithoutSkipping(written.toString('latin1', 1, written.length - 1))
  if (decoded !== undefined) return decoded

  const text = string.text.replace(/[\r\n]/g, '')
  return BASE64.test(text) ? decodeWithoutSkipping(text) : undefined
}

/**
 * `Buffer.from` skips any character that is not base64, and then gives fewer bytes than the text's length promises.
 * Comparing the two lengths is as strict as a pattern, and much faster.
 */
function decodeWithoutSkipping (text: string): Buffer | undefined {
  const padding = text.endsWith('==') ? 2 : text.endsWith('=') ? 1 : 0
  const digits = text.length - padding
  // One digit on its own holds less than a byte.
  if (digits % 4 === 1) return
  const bytes = Buffer.from(text, 'base64')
  return bytes.length === Math.floor(digits * 3 / 4) ? bytes : undefined
}
