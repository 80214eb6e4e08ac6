import { createHash } from 'node:crypto'

/** As JSON, a user takes about 138 bytes. */
export function createUser (id) {
  return {
    id,
    name: `User number ${id}`,
    email: `user${id}@example.com`,
    active: id % 3 !== 0,
    score: id * 37 % 1000 / 10,
    tags: ['alpha', 'beta'],
    joined: '2024-05-17'
  }
}

/** Returns an array of users as JSON text of just under `size` bytes. */
function createJsonList (size) {
  const users = []
  let length = 0
  while (length < size) {
    const user = createUser(users.length)
    users.push(user)
    length += JSON.stringify(user).length + 1
  }
  return JSON.stringify(users.slice(0, -1))
}

/** The bytes look random, but they are the same in every process. */
function createBinary (size) {
  return createHash('shake256', { outputLength: size }).digest()
}

/** The bodies as the client must receive them. Each is served under its name, such as `/small`. */
export const BODIES = {
  small: JSON.stringify(createUser(1000)),
  object: createJsonList(100_000),
  text: createJsonList(100_000),
  binary: createBinary(100_000),
  hugeText: createJsonList(2 ** 20),
  hugeBinary: createBinary(2 ** 20)
}

/** The bodies as the routes return them. Two of them are objects, which Fastify has to serialise. */
export const ROUTE_VALUES = { ...BODIES, small: JSON.parse(BODIES.small), object: JSON.parse(BODIES.object) }

export function times (length, create) {
  return Array.from({ length }, (_, index) => create(index))
}
