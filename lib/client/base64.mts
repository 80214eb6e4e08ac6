/** Newer engines have these methods, which are many times faster than `btoa` and `atob`. */
interface NativeBase64 {
  toBase64?: () => string
  fromBase64?: (text: string) => Uint8Array
}

/** An engine limits the number of arguments in one call, so bytes are converted in slices. */
const SLICE_BYTES = 8192

export function toBase64 (bytes: Uint8Array & NativeBase64): string {
  if (bytes.toBase64 !== undefined) return bytes.toBase64()
  let binary = ''
  for (let start = 0; start < bytes.length; start += SLICE_BYTES) {
    // `apply` takes a typed array as it is, where spreading would iterate over it.
    binary += String.fromCharCode.apply(null, bytes.subarray(start, start + SLICE_BYTES) as unknown as number[])
  }
  return btoa(binary)
}

export function fromBase64 (text: string): Uint8Array {
  const { fromBase64: decodeNatively } = Uint8Array as NativeBase64
  if (decodeNatively !== undefined) return decodeNatively(text)
  const binary = atob(text)
  const bytes = new Uint8Array(binary.length)
  // A plain loop is many times faster than `Uint8Array.from`.
  for (let index = 0; index < bytes.length; index++) bytes[index] = binary.charCodeAt(index)
  return bytes
}
