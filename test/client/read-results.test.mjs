import assert from 'node:assert/strict'
import fc from 'fast-check'
import t from 'tap'
import { readResults } from '../../dist/client/read-results.mjs'
import { checkProperty } from '../helpers/property.mjs'

t.test('a body is found by its key, wherever it stands and whatever the other members are', async (t) => {
  const member = fc.tuple(fc.constantFrom('retry', 'y', 'bodyguard', 'a"body'), fc.jsonValue())

  await checkProperty(t, fc.tuple(fc.json(), member, fc.constantFrom('', ' \n')), ([body, [key, value], space]) => {
    const other = `${space}${JSON.stringify(key)}${space}:${space}${JSON.stringify(value)}`
    const json = `${space}{"0":${space}{"body":${body},${other}},"1":{${other},"body":${space}${body}}${space}}`
    const parsed = JSON.parse(JSON.stringify(value))

    assert.deepEqual(readResults(json), [
      { name: '0', body, [key]: parsed },
      { name: '1', body: space + body, [key]: parsed }
    ])
    assert.equal(Buffer.from(readResults(Buffer.from(json))[0].body).toString(), body)
  })
})

t.test('a response that is cut short is an error, wherever the cut is', async (t) => {
  const json = '{"0":{"status":200,"headers":{},"body":{"a":["\\"}"]}}}'

  for (let length = 0; length < json.length; length++) t.throws(() => readResults(json.slice(0, length)), SyntaxError)
})
