/** Undoes the escapes in one step of a JSON Pointer (RFC 6901, section 4). */
export function unescapeStep (step: string): string {
  return step.replaceAll('~1', '/').replaceAll('~0', '~')
}
