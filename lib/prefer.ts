// The `Prefer` header (RFC 7240), as far as it is about answering later.

/** One preference with its parameters, in which a comma may be quoted. */
const PREFERENCE = /(?:[^,"]|"[^"]*"?)+/g
const RESPOND_ASYNC = /^respond-async\s*(?:[;=]|$)/i
const WAIT = /^wait\s*=\s*"?(\d*)/i

const preferencesIn = (header: unknown): string[] =>
  Array.from(String(header).matchAll(PREFERENCE), ([text]) => text.trim())
const asksForAsync = (preferences: string[]): boolean => preferences.some((text) => RESPOND_ASYNC.test(text))

/** Present if the header has `respond-async`. `wait` is in seconds. */
export function parseAsyncPreference (header: unknown): { wait: number } | undefined {
  const preferences = preferencesIn(header)
  if (!asksForAsync(preferences)) return
  return { wait: Number(preferences.map((text) => WAIT.exec(text)).find(Boolean)?.[1] ?? 0) }
}

/** What is left for the calls. `respond-async` and its `wait` are about the batch. */
export function removeAsyncPreference (header: string): string {
  const preferences = preferencesIn(header)
  if (!asksForAsync(preferences)) return header
  return preferences.filter((text) => !RESPOND_ASYNC.test(text) && !WAIT.test(text)).join(', ')
}
