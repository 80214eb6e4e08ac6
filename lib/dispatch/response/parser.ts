import { maxHeaderSize } from 'node:http'
import { responseBrokenError } from '../../errors/index.js'
import { trimSpace } from '../../headers.js'
import type { Collector } from './collector.js'

/** The part of the response that the parser expects next. */
type State = 'status' | 'header' | 'interim header' | 'body' | 'chunk size' | 'chunk' | 'chunk end' | 'done'

/** Decoding bytes has a fixed cost, so lines are cut from a window of text that usually holds all of the headers. */
const DECODE_WINDOW_BYTES = 512
const STATUS_LINE = /^HTTP\/1\.[01] \d{3}(?: |$)/

/**
 * Parses the HTTP/1.1 response (RFC 9112) that a route writes to its call's socket, and hands the status, the headers
 * and the body to a collector. Reading the socket is the only way to see a hijacked reply as a client would.
 */
export class ResponseParser {
  #state: State = 'status'
  #isChunked = false
  /** The number of bytes that are left of the body, or of the current chunk. */
  #remainingBytes = 0
  #partialLine = ''

  constructor (private readonly collector: Collector) {}

  get isComplete (): boolean {
    return this.#state === 'done'
  }

  /** A response with neither a length nor chunks ends when its connection closes. */
  get endsAtClose (): boolean {
    return this.#remainingBytes === Infinity
  }

  /** `mustCopy` says that the writer may reuse `bytes` after this call. */
  parse (bytes: Buffer, mustCopy: boolean): void {
    let offset = 0
    while (offset < bytes.length && !this.isComplete && this.collector.receiving) {
      offset = this.#remainingBytes > 0 ? this.#readBody(bytes, offset, mustCopy) : this.#readLines(bytes, offset)
    }
  }

  #readBody (bytes: Buffer, start: number, mustCopy: boolean): number {
    const end = Math.min(bytes.length, start + this.#remainingBytes)
    this.collector.write(bytes.subarray(start, end), mustCopy)
    this.#remainingBytes -= end - start
    if (this.#remainingBytes === 0) this.#state = this.#isChunked ? 'chunk end' : 'done'
    return end
  }

  #readLines (bytes: Buffer, start: number): number {
    const text = bytes.toString('latin1', start, start + DECODE_WINDOW_BYTES)
    let lineStart = 0
    while (this.#remainingBytes === 0 && !this.isComplete) {
      const lineEnd = text.indexOf('\n', lineStart)
      if (lineEnd === -1) {
        this.#partialLine += text.slice(lineStart)
        if (this.#partialLine.length > maxHeaderSize) this.#failAsInvalid()
        return start + text.length
      }
      this.#state = this.#parseLine(trimSpace(this.#partialLine + text.slice(lineStart, lineEnd)))
      this.#partialLine = ''
      lineStart = lineEnd + 1
    }
    return start + lineStart
  }

  /** This method and those that it calls return the next state. */
  #parseLine (line: string): State {
    switch (this.#state) {
      case 'status': return this.#parseStatusLine(line)
      case 'interim header': return line === '' ? 'status' : 'interim header'
      case 'header': return line === '' ? this.#startBody() : this.#parseHeader(line)
      case 'chunk size': return this.#parseChunkSize(line)
      default: return line === '' ? 'chunk size' : this.#failAsInvalid()
    }
  }

  #parseStatusLine (line: string): State {
    if (!STATUS_LINE.test(line)) return this.#failAsInvalid()
    this.collector.status = Number(line.slice(9, 12))
    return this.collector.status < 200 ? 'interim header' : 'header'
  }

  #parseHeader (line: string): State {
    const colon = line.indexOf(':')
    if (colon < 1) return this.#failAsInvalid()
    const name = line.slice(0, colon).toLowerCase()
    const value = trimSpace(line.slice(colon + 1))
    if (name === 'transfer-encoding') this.#isChunked = /chunked$/i.test(value)
    this.collector.addHeader(name, value)
    return 'header'
  }

  #startBody (): State {
    if (!this.collector.canHaveBody) return 'done'
    if (this.#isChunked) return 'chunk size'
    this.#remainingBytes = this.collector.declaredLength
    return this.#remainingBytes === 0 ? 'done' : 'body'
  }

  /** A batch does not pass trailers on, so the last chunk ends the response. */
  #parseChunkSize (line: string): State {
    const size = Number.parseInt(line, 16)
    if (Number.isNaN(size) || size < 0) return this.#failAsInvalid()
    this.#remainingBytes = size
    return size === 0 ? 'done' : 'chunk'
  }

  #failAsInvalid (): State {
    this.collector.fail(responseBrokenError('is not valid HTTP'))
    return 'done'
  }
}
