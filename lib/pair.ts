/** Splits `name=value` at its first "=". Without one, the value is empty. */
export function splitPair (pair: string): [name: string, value: string] {
  const equals = pair.indexOf('=')
  return equals === -1 ? [pair, ''] : [pair.slice(0, equals), pair.slice(equals + 1)]
}
