/** Collects headers by lower-case name, and joins the values of a repeated header (RFC 9110, section 5.3). */
export function toHeaderMap (entries: Iterable<readonly [string, string]>): Map<string, string> {
  const headers = new Map<string, string>()
  for (const [givenName, value] of entries) {
    const name = givenName.toLowerCase()
    headers.set(name, headers.has(name) ? `${headers.get(name)}, ${value}` : value)
  }
  return headers
}

/** Removes the headers that a vendor's client may have written for a body other than the one that is sent. */
export function removeStaleBodyHeaders (headers: Map<string, unknown>, body: unknown): void {
  // Clients label a call without a body as JSON too, and Fastify would refuse that as an empty JSON body.
  if (body === undefined) headers.delete('content-type')
  // The true length is added when the call is checked.
  headers.delete('content-length')
}
