import { createHash } from 'node:crypto'

const record = (id) => ({
  id,
  name: `User number ${id}`,
  email: `user${id}@example.com`,
  active: id % 3 !== 0,
  score: id * 37 % 1000 / 10,
  tags: ['alpha', 'beta'],
  joined: '2024-05-17'
})

/** An array of records, as JSON of about `size` bytes. */
export function listOf (size) {
  const records = []
  for (let length = 0; length < size;) {
    length += JSON.stringify(records[records.push(record(records.length)) - 1]).length + 1
  }
  return JSON.stringify(records.slice(0, -1))
}

/** The same bytes in every process. */
const noise = (outputLength) => createHash('shake256', { outputLength }).digest()

/** As the client must get them. */
export const BODIES = {
  small: JSON.stringify(record(1000)),
  object: listOf(100_000),
  text: listOf(100_000),
  binary: noise(100_000),
  hugeText: listOf(2 ** 20),
  hugeBinary: noise(2 ** 20)
}

/** As the routes return them. Only an object costs its route anything: Fastify serialises it. */
export const RETURNED = { ...BODIES, small: JSON.parse(BODIES.small), object: JSON.parse(BODIES.object) }
