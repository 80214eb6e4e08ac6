import type { JsonNode } from './node.js'

/** Compares two JSON scalars by value. Numbers are compared exactly, so `1.0` is `1` and large integers differ. */
export function isSameScalar (a: JsonNode, b: JsonNode): boolean {
  if (a.kind !== b.kind) return false
  return a.kind === 'number' ? normalizeNumber(a.text) === normalizeNumber(b.text) : a.text === b.text
}

export function isZero ({ text }: JsonNode): boolean {
  return normalizeNumber(text) === '0'
}

/** Writes a JSON number as its significant digits and an exponent, which is the same text for equal numbers. */
function normalizeNumber (written: string): string {
  const [mantissa, exponent = '0'] = written.split(/e/i)
  const [whole, fraction = ''] = mantissa.split('.')
  const digits = whole + fraction
  const first = digits.search(/[1-9]/)
  if (first === -1) return '0'

  let end = digits.length
  while (digits[end - 1] === '0') end--
  return `${written[0] === '-' ? '-' : ''}${digits.slice(first, end)}e${Number(exponent) + whole.length - end}`
}
