import { Base64, type Pieces } from '../../bytes.js'

/**
 * Appends a JSON value with the text before and after it. The text before it is merged into the last piece where that
 * is possible, because each piece costs two native calls when the pieces are joined.
 */
export function writeValue (pieces: Pieces, before: string, value: Pieces[number], after: string): void {
  const quote = value instanceof Base64 ? '"' : ''
  const last = pieces[pieces.length - 1]
  if (typeof last === 'string') pieces[pieces.length - 1] = last + before + quote
  else pieces.push(before + quote)
  pieces.push(value, quote + after)
}
