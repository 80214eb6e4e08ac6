import type { BatchFetchOptions } from '../../types/client.mjs'

type Callbacks = 'exclude' | 'groupBy' | 'onAlone'

/** The options with their defaults filled in. */
export type Settings = Required<Omit<BatchFetchOptions, Callbacks>> & Pick<BatchFetchOptions, Callbacks>

export function resolveOptions (options: BatchFetchOptions): Settings {
  const { url = '/batch', baseUrl = '/', maxCalls = 100, wait = 0, stream = false, revalidate = 0 } = options
  // The global `fetch` is read here and not for each call, so that the caller can replace it with the client.
  const { fetch = globalThis.fetch, callHeaders = [], exclude, groupBy, onAlone } = options

  const isAmount = (value: number): boolean => value >= 0 && value < Infinity
  if (!(maxCalls >= 1 && maxCalls % 1 === 0)) throw new TypeError(`"maxCalls" cannot be ${maxCalls}`)
  if (!isAmount(wait)) throw new TypeError(`"wait" cannot be ${wait}`)
  if (!isAmount(revalidate)) throw new TypeError(`"revalidate" cannot be ${revalidate}`)
  return { url, baseUrl, maxCalls, wait, stream, revalidate, fetch, callHeaders, exclude, groupBy, onAlone }
}
