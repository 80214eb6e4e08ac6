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
  for (let length = 0; length < size;) length += JSON.stringify(records[records.push(record(records.length)) - 1]).length + 1
  return JSON.stringify(records.slice(0, -1))
}

/** Serialised ahead, so that the routes cost next to nothing and the figures show the batching alone. */
export const BODIES = {
  small: JSON.stringify(record(1000)),
  large: listOf(100_000),
  huge: listOf(2 ** 20)
}
