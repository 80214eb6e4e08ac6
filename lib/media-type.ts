export const JSON_TYPE = 'application/json; charset=utf-8'
export const NDJSON_TYPE = 'application/x-ndjson'

const JSON_MEDIA_TYPE = /^\s*(?:application\/|text\/|[^\s/;]+\/[^\s;]+\+)json\s*(?:;|$)/i
const TEXT_MEDIA_TYPE = /^$|^text\/|[/+](?:xml|yaml)$|\/(?:x-)?(?:javascript|ndjson|yaml|graphql|www-form-urlencoded)$/
const PARAMETER = /;\s*([^\s;=]+)\s*=\s*(?:"([^"]*)"|([^\s;]*))/g

/** Returns the type without its parameters: `Text/HTML; charset=utf-8` gives `text/html`. */
export function parseMediaType (contentType: string): string {
  return contentType.split(';', 1)[0].trim().toLowerCase()
}

/** Returns the value of a parameter such as `charset`. `wanted` must be in lower case. */
export function findParameter (contentType: string, wanted: string): string | undefined {
  for (const [, name, quoted, bare] of contentType.matchAll(PARAMETER)) {
    if (name.toLowerCase() === wanted) return quoted ?? bare
  }
}

export function isJsonType (contentType: string): boolean {
  return contentType === JSON_TYPE || JSON_MEDIA_TYPE.test(contentType)
}

/** A missing type counts as text. */
export function isTextType (contentType: string): boolean {
  return TEXT_MEDIA_TYPE.test(parseMediaType(contentType))
}
