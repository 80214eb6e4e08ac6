import type { CallSpec } from '../../batch/call.js'
import { unsupportedMediaTypeError } from '../../errors/index.js'
import { parseMediaType } from '../../media-type.js'
import { checkCallCount, type FormatSettings, type BatchMessage } from '../format.js'
import { readPart, splitBatch } from '../shared/multipart.js'
import { readContentId, readRequest } from '../shared/read-http-part.js'
import {
  addDefaultQuery, cleanUrl, listQueryParameters, removeBasePathIfPresent, resolveCallUrl
} from '../shared/urls.js'

export interface GoogleSpec extends CallSpec {
  readonly contentId: string | undefined
}

export function decodeParts ({ contentType, body, url, host }: BatchMessage, settings: FormatSettings): GoogleSpec[] {
  if (parseMediaType(contentType) !== 'multipart/mixed') throw unsupportedMediaTypeError(contentType, 'multipart/mixed')
  const parts = splitBatch(body, contentType)
  checkCallCount(parts.length, settings)

  const batchQuery = listQueryParameters(url)
  const origin = { host, basePath: settings.basePath }
  return parts.map(readPart).map((part, index) => {
    const contentId = readContentId(part.headers)
    const name = contentId || `part ${index + 1}`
    const { target, ...request } = readRequest(part, { name })
    const path = resolveCallUrl(name, cleanUrl(target), origin, (relative) => removeBasePathIfPresent(relative, origin))
    return { name, contentId, url: addDefaultQuery(path, batchQuery), ...request }
  })
}
