// This file reads the two preferences of the `Prefer` header (RFC 7240) that are about answering later.

/** This matches one preference with its parameters, in which a comma may be quoted. */
const PREFERENCE = /(?:[^,"]|"[^"]*"?)+/g
const RESPOND_ASYNC = /^respond-async\s*(?:[;=]|$)/i
const WAIT = /^wait\s*=\s*"?(\d*)/i

export interface AsyncPreference {
  readonly respondAsync: boolean
  readonly waitSeconds: number
}

export function parseAsyncPreference (header: unknown): AsyncPreference {
  const preferences = splitPreferences(header)
  const wait = preferences.map((preference) => WAIT.exec(preference)).find(Boolean)
  return { respondAsync: hasRespondAsync(preferences), waitSeconds: Number(wait?.[1] ?? 0) }
}

/** Returns the header that calls inherit. `respond-async` and its `wait` are about the batch, so they are left out. */
export function removeAsyncPreference (header: string): string {
  const preferences = splitPreferences(header)
  if (!hasRespondAsync(preferences)) return header
  return preferences.filter((preference) => !RESPOND_ASYNC.test(preference) && !WAIT.test(preference)).join(', ')
}

function splitPreferences (header: unknown): string[] {
  return header === undefined ? [] : Array.from(String(header).matchAll(PREFERENCE), ([text]) => text.trim())
}

function hasRespondAsync (preferences: string[]): boolean {
  return preferences.some((preference) => RESPOND_ASYNC.test(preference))
}
