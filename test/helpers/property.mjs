import fc from 'fast-check'

export const SEED = Number(process.env.SEED ?? 20261221)

/** Checks a property on seeded input. The predicate asserts with node:assert, so that a failure is shrunk. */
export async function checkProperty (t, arbitrary, predicate, numRuns = 300) {
  await t.resolves(
    fc.assert(
      fc.asyncProperty(arbitrary, async (value) => {
        await predicate(value)
      }),
      { seed: SEED, numRuns }
    )
  )
}

/** Generates Buffers. */
export const bytes = (constraints) => fc.uint8Array(constraints).map((array) => Buffer.from(array))

/** Generates text from the given tokens, which finds far more edge cases than random characters do. */
export const tokenText = (tokens, maxLength = 12) =>
  fc.array(fc.constantFrom(...tokens), { maxLength, size: 'max' }).map((parts) => parts.join(''))

/** Generates copies of a sample that have a few bytes changed, removed or added, and that may be cut short. */
export function mutated (sample) {
  const edit = fc.tuple(
    fc.nat(),
    fc.nat(2),
    fc.oneof(bytes({ maxLength: 2 }), fc.constantFrom(...'"\\{}[],:-\r\n %$0').map(Buffer.from))
  )
  return fc
    .tuple(sample, fc.array(edit, { maxLength: 3 }), fc.option(fc.nat(), { freq: 2 }))
    .map(([given, edits, cut]) => {
      const edited = edits.reduce((text, [position, remove, insert]) => {
        const at = position % (text.length + 1)
        return Buffer.concat([text.subarray(0, at), insert, text.subarray(at + remove)])
      }, Buffer.from(given))
      return cut === null ? edited : edited.subarray(0, cut % (edited.length + 1))
    })
}
