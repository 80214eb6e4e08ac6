type Native = { toBase64?: () => string, fromBase64?: (text: string) => Uint8Array }

/** Few enough to be the arguments of one call. */
const SLICE = 8192

export function toBase64 (bytes: Uint8Array & Native): string {
  if (bytes.toBase64) return bytes.toBase64()
  let binary = ''
  for (let at = 0; at < bytes.length; at += SLICE) {
    binary += String.fromCharCode.apply(null, bytes.subarray(at, at + SLICE) as unknown as number[])
  }
  return btoa(binary)
}

export function fromBase64 (text: string): Uint8Array {
  const { fromBase64: native } = Uint8Array as Native
  if (native) return native(text)
  const binary = atob(text)
  const bytes = new Uint8Array(binary.length)
  // Ten times as fast as `Uint8Array.from`.
  for (let at = 0; at < bytes.length; at++) bytes[at] = binary.charCodeAt(at)
  return bytes
}
