import type { JsonNode } from './node.js'

/** Compares two JSON scalars by value, so `1.0` is `1`. */
export function isSameScalar (a: JsonNode, b: JsonNode): boolean {
  if (a.kind !== b.kind) return false
  return a.kind === 'number' ? isSameNumber(a.text, b.text) : a.text === b.text
}

/**
 * Numbers are compared as a client reads them, because some serialisers write 0.1 as 0.10000000000000001. Large numbers
 * are compared by their digits as well, so that two 64-bit ids never count as the same.
 */
function isSameNumber (a: string, b: string): boolean {
  const value = Number(a)
  if (value !== Number(b)) return false
  return Math.abs(value) <= Number.MAX_SAFE_INTEGER || normaliseMagnitude(a) === normaliseMagnitude(b)
}

/** Writes a JSON number other than zero as its significant digits and an exponent. */
function normaliseMagnitude (written: string): string {
  const [mantissa, exponent = '0'] = written.split(/e/i)
  const [whole, fraction = ''] = mantissa.split('.')
  const digits = whole + fraction

  let end = digits.length
  while (digits[end - 1] === '0') end--
  return `${digits.slice(digits.search(/[1-9]/), end)}e${Number(exponent) + whole.length - end}`
}
