import { urlDirectory } from '../../batch/url.js'
import type { FormatSettings, BatchMessage } from '../format.js'
import { callUrl, fromRoot, underDirectory } from '../shared/urls.js'

export type ResolveUrl = (name: string, url: string) => string

/** URLs come absolute, as a path from the root, or relative to the batch's. */
export function urlResolver (
  { host, url }: BatchMessage,
  { basePath }: FormatSettings,
  slashMeansHost: boolean
): ResolveUrl {
  const site = { host, basePath }
  const directory = fromRoot(urlDirectory(url), site)
  const relative = (given: string): string =>
    slashMeansHost && given.startsWith('/') ? fromRoot(given, site) : underDirectory(directory, given)
  return (name, given) => callUrl(name, given, site, relative)
}
