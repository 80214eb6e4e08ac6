import { responseBrokenError, type BatchError } from '../../errors/index.js'
import { BodyBuffer, type ByteBudget } from './body.js'
import { findDecoders, type DecoderFactory } from './decompress.js'
import { HOP_BY_HOP, type HeaderMap } from '../../headers.js'
import { errorResponse, type CallResponse } from '../call-response.js'

export interface ResponseRules {
  readonly budget: ByteBudget
  /** If this is set, a call's response shows no other headers. */
  readonly responseHeaders: ReadonlySet<string> | undefined
}

/** These headers concern the whole site, and a browser heeds them only on the response to the batch itself. */
const SITE_HEADERS = new Set(['clear-site-data', 'set-login', 'strict-transport-security', 'alt-svc'])

/**
 * Builds a call's `CallResponse` from its status, headers and body chunks, as an HTTP client would: it checks the
 * length, undoes the compression and drops the hop-by-hop headers. It calls `onEnd` exactly once.
 */
export class Collector {
  /** The status is 0 until the status line arrives. */
  status = 0
  /** The value of `content-length`, or `Infinity` if the response has none. */
  declaredLength = Infinity
  /** This turns false when the response has arrived whole or the call has failed. */
  receiving = true

  readonly #headers: HeaderMap = {}
  readonly #cookies: string[] = []
  readonly #body: BodyBuffer
  #siteHeaders: HeaderMap | undefined
  #contentType = ''
  #contentEncoding = ''
  #isSettled = false

  constructor (
    private readonly method: string,
    private readonly rules: ResponseRules,
    private readonly onEnd: (response: CallResponse) => void
  ) {
    this.#body = new BodyBuffer(rules.budget)
  }

  /** See RFC 9112, section 6.3. */
  get canHaveBody (): boolean {
    return this.method !== 'HEAD' && this.status !== 204 && this.status !== 304
  }

  addHeader (name: string, value: string): void {
    if (name === 'set-cookie') {
      this.#cookies.push(value)
    } else if (name === 'content-length' && this.method !== 'HEAD') {
      if (/^\d+$/.test(value)) this.declaredLength = Number(value)
    } else if (name !== 'date' && !HOP_BY_HOP.has(name)) {
      if (name === 'content-type') this.#contentType = value
      if (name === 'content-encoding') this.#contentEncoding += `${value},`
      if (SITE_HEADERS.has(name)) appendHeader(this.#siteHeaders ??= {}, name, value)
      if (this.rules.responseHeaders?.has(name) !== false) appendHeader(this.#headers, name, value)
    }
  }

  /** `mustCopy` says that the writer may reuse the chunk after this call. */
  write (chunk: Buffer, mustCopy: boolean): void {
    if (this.receiving && this.canHaveBody) this.#append(chunk, mustCopy)
  }

  end (): void {
    if (!this.receiving) return
    this.receiving = false
    const { size } = this.#body
    if (this.status < 200) {
      this.fail(responseBrokenError('has no final status'))
    } else if (this.canHaveBody && this.declaredLength !== Infinity && size < this.declaredLength) {
      this.fail(responseBrokenError(`ended after ${size} of ${this.declaredLength} bytes`))
    } else if (this.#contentEncoding === '' || size === 0) {
      this.#succeed()
    } else {
      this.#decompress().catch(() => this.fail(responseBrokenError('cannot be decompressed')))
    }
  }

  /**
   * Ends the call with an error, unless it has already ended. Cookies that have arrived are kept, because the handler
   * ran and may have changed the session that they stand for.
   */
  fail (error: BatchError): void {
    if (this.#isSettled) return
    this.#body.discard()
    this.#settle({ ...errorResponse(error), cookies: this.#cookies, siteHeaders: this.#siteHeaders })
  }

  #append (chunk: Buffer, mustCopy: boolean): void {
    const error = this.#body.append(chunk, mustCopy)
    if (error !== undefined) this.fail(error)
  }

  async #decompress (): Promise<void> {
    // A range of a compressed body cannot be decompressed. Like a body in an unknown coding, it is passed on as bytes.
    const decoders = this.status === 206 ? undefined : findDecoders(this.#contentEncoding)
    if (decoders === undefined) {
      this.#contentType = 'application/octet-stream'
    } else {
      delete this.#headers['content-encoding']
      for (const decoder of decoders) await this.#applyDecoder(decoder)
    }
    if (!this.#isSettled) this.#succeed()
  }

  async #applyDecoder (createDecoder: DecoderFactory): Promise<void> {
    const encoded = this.#body.take()
    this.#body.discard()
    for await (const chunk of createDecoder().end(encoded)) {
      if (this.#isSettled) return
      this.#append(chunk as Buffer, false)
    }
  }

  #succeed (): void {
    this.#settle({
      status: this.status,
      headers: this.#headers,
      cookies: this.#cookies,
      siteHeaders: this.#siteHeaders,
      contentType: this.#contentType,
      body: this.#body.take(),
      errorCode: undefined
    })
  }

  #settle (response: CallResponse): void {
    this.#isSettled = true
    this.receiving = false
    this.onEnd(response)
  }
}

function appendHeader (headers: HeaderMap, name: string, value: string): void {
  headers[name] = Object.hasOwn(headers, name) ? `${headers[name]}, ${value}` : value
}
