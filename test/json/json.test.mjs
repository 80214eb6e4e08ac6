import assert from 'node:assert/strict'
import { isUtf8 } from 'node:buffer'
import fc from 'fast-check'
import t from 'tap'
import { JsonNode } from '../../dist/json/node.js'
import { isJson } from '../../dist/json/validate.js'
import { bytes, checkProperty, mutated, tokenText } from '../helpers/property.mjs'

function parses (json) {
  try {
    JSON.parse(json.toString())
    return isUtf8(json)
  } catch {
    return false
  }
}

const agrees = (json) => assert.equal(isJson(Buffer.from(json)), parses(Buffer.from(json)))
const document = fc.tuple(fc.jsonValue({ stringUnit: 'binary' }), fc.constantFrom('', ' ', '\t', '\r\n'))
  .map(([value, indent]) => indent + JSON.stringify(value, null, indent) + indent)

t.test('isJson is exactly as strict as JSON.parse', async (t) => {
  await checkProperty(t, document, agrees, 2000)
  await checkProperty(t, mutated(document), agrees, 10_000)
  await checkProperty(t, bytes({ maxLength: 6 }), agrees, 2000)
  const tokens = [...'{}[],: ', '"a"', '"a":', '1', 'true', 'false', 'null', 'nul']
  await checkProperty(t, tokenText(tokens, 8), agrees, 20_000)
  await checkProperty(t, tokenText([...'019-+.eE '], 6), agrees, 10_000)
  await checkProperty(
    t,
    tokenText([...'\\\\"u/bx0aFg\n\x7fé', '\\u', '00e9', 'plain text'], 8).map((text) => `"${text}"`),
    agrees,
    10_000
  )
})

t.test('isJson agrees on every byte at every place of a sample', async (t) => {
  const sample = Buffer.from(' {"a long enough key":[-10.5e+3,0,true,false,null,{},[ ]], "é\\n\\u00e9 and more":"" } ')
  const disagreements = []
  for (let at = 0; at < sample.length; at++) {
    if (isJson(sample.subarray(0, at)) !== parses(sample.subarray(0, at))) disagreements.push({ cutAt: at })
    for (let byte = 0; byte < 256; byte++) {
      const changed = Buffer.from(sample).fill(byte, at, at + 1)
      if (isJson(changed) !== parses(changed)) disagreements.push({ at, byte })
    }
  }
  t.strictSame(disagreements, [])
})

t.test('isJson takes any depth, or stops at a given one', async (t) => {
  const depth = 200_000
  const deep = '[{"a":'.repeat(depth) + '1' + '}]'.repeat(depth)
  for (const json of [deep, deep.slice(0, -1), `${deep}]`, deep.replace('}]', ']}')]) {
    t.equal(isJson(Buffer.from(json)), parses(Buffer.from(json)))
  }
  t.ok(isJson(Buffer.from('[[[]]]'), 3))
  t.notOk(isJson(Buffer.from('[[[]]]'), 2))
})

t.test('JsonNode reads what JSON.parse reads', async (t) => {
  const toValue = (node) => {
    if (node.kind === 'object') return Object.fromEntries(node.entries().map(([key, value]) => [key, toValue(value)]))
    if (node.kind === 'array') return node.items().map(toValue)
    return node.kind === 'string' ? node.text : JSON.parse(node.bytes)
  }
  const readsAlike = (json) => assert.deepEqual(toValue(JsonNode.fromBytes(Buffer.from(json))), JSON.parse(json))
  const longStrings = tokenText(['\\', '"', 'x', 'x'.repeat(61)], 10).map((text) => JSON.stringify([text, { a: text }]))

  await checkProperty(t, document, readsAlike, 2000)
  await checkProperty(t, longStrings, readsAlike, 2000)
})
