import { toBase64 } from '../client/base64.mjs'
import { fail, mapPending, placeOf, stepsOf, type Place, type Pointer } from './pending.mjs'

type Values = Record<string, unknown>

export interface CallRequest {
  readonly path?: Values
  readonly query?: Values
  readonly headers?: Values
  readonly body?: unknown
  readonly after?: readonly unknown[]
}

export interface WrittenRequest {
  readonly url: string
  readonly headers: Record<string, string>
  readonly use: Record<string, Pointer>
  readonly body: unknown
}

/** Takes the pending values out of a request, and lists their places in `use`. */
export function writeRequest (
  template: string,
  { path = {}, query = {}, headers: given = {}, body }: CallRequest,
  pointTo: (place: Place) => Pointer
): WrittenRequest {
  const use: WrittenRequest['use'] = {}
  let gaps = 0
  const inUrl = (value: unknown): string => {
    const place = placeOf(value)
    if (!place) return encodeURIComponent(textOf(value))
    use[`{${++gaps}}`] = pointTo(place)
    return `{${gaps}}`
  }

  let url = template.replace(/\{([^{}]+)\}/g, (_, name: string) =>
    inUrl(path[name] ?? '') || fail(`${template} needs a value in { path: { ${name} } }`))
  for (const [name, values] of Object.entries(query)) {
    for (const value of Array.isArray(values) ? values : [values]) {
      if (value != null) url += `${url.includes('?') ? '&' : '?'}${inUrl(name)}=${inUrl(value)}`
    }
  }

  const headers: WrittenRequest['headers'] = {}
  for (const [name, value] of given instanceof Headers ? given : Object.entries(given)) {
    const place = placeOf(value)
    if (place) use[stepsOf(['headers', name])] = pointTo(place)
    else if (value != null) headers[name.toLowerCase()] = textOf(value)
  }

  const withGaps = mapPending(body, (place, at) => {
    use[stepsOf(['body', ...at])] = pointTo(place)
    return null
  })
  return { url, headers, use, body: withGaps }
}

function textOf (value: unknown): string {
  if (value instanceof Date) return value.toISOString()
  return typeof value === 'object' ? fail('A path, query or header takes text, a number or a boolean') : String(value)
}

/** Encodes a body that JSON would lose, as `fetch` does. */
export async function withBytes (request: WrittenRequest): Promise<object> {
  const { body, headers } = request
  if (
    !ArrayBuffer.isView(body) &&
    ![ArrayBuffer, Blob, FormData, URLSearchParams].some((kind) => body instanceof kind)
  ) {
    return request
  }
  const encoded = new Response(body as RequestInit['body'])
  headers['content-type'] ??= encoded.headers.get('content-type') ?? 'application/octet-stream'
  return { ...request, encoding: 'base64', body: toBase64(new Uint8Array(await encoded.arrayBuffer())) }
}
