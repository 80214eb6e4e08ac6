import { Base64, type Pieces } from '../../bytes.js'

/** Adds a JSON value between two texts. Text joins the text before it, since each piece costs two calls into Node. */
export function writeValue (pieces: Pieces, before: string, value: Pieces[number], after: string): void {
  const quote = value instanceof Base64 ? '"' : ''
  const last = pieces[pieces.length - 1]
  if (typeof last === 'string') pieces[pieces.length - 1] = last + before + quote
  else pieces.push(before + quote)
  pieces.push(value, quote + after)
}
