import { responseBrokenError, type BatchError } from '../../errors/index.js'
import { Body, type ByteBudget } from './body.js'
import { decodersFor, type DecoderFactory } from './decompress.js'
import { HOP_BY_HOP, type HeaderMap } from '../../headers.js'
import { errorResponse, type CallResponse } from '../call-response.js'

export interface ResponseRules {
  readonly budget: ByteBudget
  /** If given, the only header names that a result shows. */
  readonly responseHeaders: ReadonlySet<string> | undefined
}

const SITE_HEADERS = new Set(['clear-site-data', 'set-login', 'strict-transport-security', 'alt-svc'])

/** Builds a call's one `Result` from the pieces of its response, as an HTTP client would. */
export class Collector {
  /** 0 until the head arrives. */
  status = 0
  /** What `content-length` promised, or `Infinity`. */
  declaredLength = Infinity
  /** Whether the route may still send more. */
  receiving = true

  readonly #headers: HeaderMap = {}
  readonly #cookies: string[] = []
  readonly #body: Body
  #siteHeaders: HeaderMap | undefined
  #contentType = ''
  #contentEncoding = ''
  #settled = false

  constructor (
    private readonly method: string,
    private readonly rules: ResponseRules,
    private readonly onResult: (result: CallResponse) => void
  ) {
    this.#body = new Body(rules.budget)
  }

  /** RFC 9112, section 6.3. */
  get bodyless (): boolean {
    return this.method === 'HEAD' || this.status === 204 || this.status === 304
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

  write (chunk: Buffer, borrowed: boolean): void {
    if (this.receiving && !this.bodyless) this.#append(chunk, borrowed)
  }

  end (): void {
    if (!this.receiving) return
    this.receiving = false
    const { size } = this.#body
    if (this.status < 200) {
      this.fail(responseBrokenError('has no final status'))
    } else if (!this.bodyless && this.declaredLength !== Infinity && size < this.declaredLength) {
      this.fail(responseBrokenError(`ended after ${size} of ${this.declaredLength} bytes`))
    } else if (this.#contentEncoding === '' || size === 0) {
      this.#succeed()
    } else {
      this.#decode().catch(() => this.fail(responseBrokenError('cannot be decompressed')))
    }
  }

  /** Cookies that have arrived are kept: the handler ran, and may have changed what they stand for. */
  fail (error: BatchError): void {
    if (this.#settled) return
    this.#body.discard()
    this.#settle({ ...errorResponse(error), cookies: this.#cookies, siteHeaders: this.#siteHeaders })
  }

  #append (chunk: Buffer, borrowed: boolean): void {
    const refusal = this.#body.append(chunk, borrowed)
    if (refusal !== undefined) this.fail(refusal)
  }

  async #decode (): Promise<void> {
    // A range of a compressed body is no compressed body.
    const decoders = this.status === 206 ? undefined : decodersFor(this.#contentEncoding)
    if (decoders === undefined) {
      this.#contentType = 'application/octet-stream'
    } else {
      delete this.#headers['content-encoding']
      for (const decoder of decoders) await this.#replaceBody(decoder)
    }
    if (!this.#settled) this.#succeed()
  }

  async #replaceBody (createDecoder: DecoderFactory): Promise<void> {
    const encoded = this.#body.take()
    this.#body.discard()
    for await (const chunk of createDecoder().end(encoded)) {
      if (this.#settled) return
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

  #settle (result: CallResponse): void {
    this.#settled = true
    this.receiving = false
    this.onResult(result)
  }
}

function appendHeader (headers: HeaderMap, name: string, value: string): void {
  headers[name] = Object.hasOwn(headers, name) ? `${headers[name]}, ${value}` : value
}
