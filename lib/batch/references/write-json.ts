import { isFanOutResponse, type CallResponse } from '../../dispatch/call-response.js'
import { JsonNode } from '../../json/node.js'
import { JsonWriter } from '../../json/writer.js'
import type { BatchContext } from '../context.js'
import type { Position } from './reader.js'
import type { Pointer } from './template.js'
import { isResponse, isResultList, unusableValueError, type Value } from './values.js'

/** Writes what a pointer has found as JSON. Each "*" makes an array, in which a missing value is `null`. */
export function writeJson (pointer: Pointer, found: Position, context: BatchContext): Buffer {
  if (found.step === pointer.path.length && found.value instanceof JsonNode) return found.value.bytes

  const { reader, work, bodyLimit } = context
  const writer = new JsonWriter()

  function writeFound (position: Position | undefined): void {
    if (position === undefined) writer.writeAscii('null')
    else if (position.step === pointer.path.length) writeValue(position.value)
    else writeArray(position.value, (element) => writeFound(reader.follow(pointer, element, position.step + 1)))
  }

  function writeValue (value: Value): void {
    if (value instanceof JsonNode) {
      assertRoomFor(value.byteLength)
      work.copy(value.byteLength)
      writer.writeNode(value)
    } else if (isResultList(value)) {
      writeArray(value, writeValue)
    } else {
      writeObject(isResponse(value) ? listParts(value, context) : value)
    }
  }

  function writeArray (array: Value, writeElement: (element: Value) => void): void {
    let separator = ''
    writer.writeAscii('[')
    reader.forEachChild(array, (element) => {
      assertRoomFor(separator.length)
      writer.writeAscii(separator)
      writeElement(element)
      separator = ','
    })
    writer.writeAscii(']')
  }

  function writeObject (members: Iterable<[string, Value]>): void {
    let separator = ''
    writer.writeAscii('{')
    for (const [key, value] of members) {
      work.visit(1)
      writer.writeAscii(separator)
      writeValue(JsonNode.fromValue(key))
      writer.writeAscii(':')
      writeValue(value)
      separator = ','
    }
    writer.writeAscii('}')
  }

  function assertRoomFor (bytes: number): void {
    if (writer.length + bytes > bodyLimit) throw unusableValueError(pointer, `is larger than ${bodyLimit} bytes`)
  }

  writeFound(found)
  reader.hold(writer.length)
  return writer.toBuffer()
}

function listParts (response: CallResponse, { reader }: BatchContext): Array<[string, Value]> {
  const names = isFanOutResponse(response) ? ['status', 'headers', 'results', 'rows'] : ['status', 'headers', 'body']
  const parts = names.map((name): [string, Value | undefined] => [name, reader.readPart(response, name)])
  if (response.skipped === true) parts.push(['skipped', JsonNode.fromValue(true)])
  return parts.filter((part): part is [string, Value] => part[1] !== undefined)
}
