import { Base64, type Pieces } from '../../bytes.js'

/** Appends text. It joins the text before it, because each piece costs two native calls when the pieces are joined. */
export function writeText (pieces: Pieces, text: string): void {
  const last = pieces[pieces.length - 1]
  if (typeof last === 'string') pieces[pieces.length - 1] = last + text
  else pieces.push(text)
}

/** Appends a JSON value with the text before and after it. */
export function writeValue (pieces: Pieces, before: string, value: Pieces[number], after: string): void {
  const quote = value instanceof Base64 ? '"' : ''
  writeText(pieces, before + quote)
  pieces.push(value, quote + after)
}
