import type { CallSpec } from '../../batch/call.js'
import { unsupportedMediaTypeError } from '../../errors/index.js'
import { parseMediaType } from '../../media-type.js'
import { checkCallCount, type FormatSettings, type BatchMessage } from '../format.js'
import { contentIdIn, readPart, readRequest } from '../shared/http-part.js'
import { splitParts } from '../shared/multipart.js'
import { callUrl, fromRoot, queryByName, withDefaultQuery } from '../shared/urls.js'

export interface GoogleSpec extends CallSpec {
  readonly contentId: string | undefined
}

export function decodeParts ({ contentType, body, url, host }: BatchMessage, settings: FormatSettings): GoogleSpec[] {
  if (parseMediaType(contentType) !== 'multipart/mixed') throw unsupportedMediaTypeError(contentType, 'multipart/mixed')
  const parts = splitParts(body.toString('latin1'), contentType)
  checkCallCount(parts.length, settings)

  const batchQuery = queryByName(url)
  const site = { host, basePath: settings.basePath }
  return parts.map(readPart).map((part, index) => {
    const contentId = contentIdIn(part.headers)
    const name = contentId ?? `part ${index + 1}`
    const { target, ...request } = readRequest(part, name)
    const path = callUrl(name, target, site, (relative) => fromRoot(relative, site))
    return { name, contentId, url: withDefaultQuery(path, batchQuery), ...request }
  })
}
