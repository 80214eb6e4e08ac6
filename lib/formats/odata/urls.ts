import { urlDirectory } from '../../batch/url.js'
import type { FormatSettings, BatchMessage } from '../format.js'
import { joinPath, removeBasePathIfPresent, resolveCallUrl, stripOwnOrigin, type BatchOrigin } from '../shared/urls.js'

/** Resolves the URLs in an OData batch, which are absolute, paths from the root, or relative to the batch's URL. */
export class ServiceUrls {
  readonly #origin: BatchOrigin
  /** The directory of the batch's URL, which OData calls the service root. It is without `basePath`. */
  readonly #serviceRoot: string
  readonly #slashMeansHost: boolean

  /** With `slashMeansHost`, `/x` is relative to the host. Without it, `/x` is the same as `x`. */
  constructor ({ host, url }: BatchMessage, { basePath }: FormatSettings, slashMeansHost: boolean) {
    this.#origin = { host, basePath }
    this.#serviceRoot = removeBasePathIfPresent(urlDirectory(url), this.#origin)
    this.#slashMeansHost = slashMeansHost
  }

  /** Returns the URL of the named call as a `CallSpec` has it. */
  resolve (name: string, url: string): string {
    return resolveCallUrl(name, url, this.#origin, (relative) => this.#slashMeansHost && relative.startsWith('/')
      ? removeBasePathIfPresent(relative, this.#origin)
      : joinPath(this.#serviceRoot, relative))
  }

  /** Whether an absolute URL or a path names the service root, or the root of this API or of its host. */
  isRoot (url: string): boolean {
    const path = removeBasePathIfPresent(stripOwnOrigin(url, this.#origin.host) ?? url, this.#origin)
    return path === this.#serviceRoot || path === '/'
  }
}
