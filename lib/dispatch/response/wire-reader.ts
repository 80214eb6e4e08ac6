import { maxHeaderSize } from 'node:http'
import { responseBrokenError } from '../../errors/index.js'
import { trimSpace } from '../../headers.js'
import type { Collector } from './collector.js'

type Expected = 'status' | 'header' | 'interim' | 'body' | 'chunk size' | 'chunk' | 'chunk end' | 'nothing'

const LINE_FEED = 0x0a
const STATUS_LINE = /^HTTP\/1\.[01] \d{3}(?: |$)/

/** Reads the HTTP/1.1 response (RFC 9112) that is written to a call's socket, into its collector. */
export class WireReader {
  #expected: Expected = 'status'
  #chunked = false
  /** Bytes left of the body or chunk. */
  #remaining = 0
  #partialLine = ''

  constructor (private readonly collector: Collector) {}

  get complete (): boolean {
    return this.#expected === 'nothing'
  }

  /** A response with neither a length nor chunks ends where its connection does. */
  get endsAtClose (): boolean {
    return this.#remaining === Infinity
  }

  read (bytes: Buffer, borrowed: boolean): void {
    for (let at = 0; at < bytes.length && !this.complete && this.collector.receiving;) {
      at = this.#remaining > 0 ? this.#readBody(bytes, at, borrowed) : this.#readLine(bytes, at)
    }
  }

  #readBody (bytes: Buffer, start: number, borrowed: boolean): number {
    const end = Math.min(bytes.length, start + this.#remaining)
    this.collector.write(bytes.subarray(start, end), borrowed)
    this.#remaining -= end - start
    if (this.#remaining === 0) this.#expected = this.#chunked ? 'chunk end' : 'nothing'
    return end
  }

  #readLine (bytes: Buffer, start: number): number {
    const lineFeed = bytes.indexOf(LINE_FEED, start)
    const line = this.#partialLine + bytes.toString('latin1', start, lineFeed === -1 ? bytes.length : lineFeed)
    if (lineFeed === -1) {
      this.#partialLine = line
      if (line.length > maxHeaderSize) this.#refuse()
      return bytes.length
    }
    this.#partialLine = ''
    this.#expected = this.#afterLine(trimSpace(line))
    return lineFeed + 1
  }

  #afterLine (line: string): Expected {
    switch (this.#expected) {
      case 'status': return this.#afterStatus(line)
      case 'interim': return line === '' ? 'status' : 'interim'
      case 'header': return line === '' ? this.#afterHead() : this.#afterHeader(line)
      case 'chunk size': return this.#afterChunkSize(line)
      default: return line === '' ? 'chunk size' : this.#refuse()
    }
  }

  #afterStatus (line: string): Expected {
    if (!STATUS_LINE.test(line)) return this.#refuse()
    this.collector.status = Number(line.slice(9, 12))
    return this.collector.status < 200 ? 'interim' : 'header'
  }

  #afterHeader (line: string): Expected {
    const colon = line.indexOf(':')
    if (colon < 1) return this.#refuse()
    const name = line.slice(0, colon).toLowerCase()
    const value = trimSpace(line.slice(colon + 1))
    if (name === 'transfer-encoding') this.#chunked = /chunked$/i.test(value)
    this.collector.addHeader(name, value)
    return 'header'
  }

  #afterHead (): Expected {
    if (this.collector.bodyless) return 'nothing'
    if (this.#chunked) return 'chunk size'
    this.#remaining = this.collector.declaredLength
    return this.#remaining === 0 ? 'nothing' : 'body'
  }

  /** Results have no trailers, so the last chunk ends the response. */
  #afterChunkSize (line: string): Expected {
    const size = Number.parseInt(line, 16)
    if (!(size >= 0)) return this.#refuse()
    this.#remaining = size
    return size === 0 ? 'nothing' : 'chunk'
  }

  #refuse (): Expected {
    this.collector.fail(responseBrokenError('is not valid HTTP'))
    return 'nothing'
  }
}
