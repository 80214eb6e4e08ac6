import { crc32, deflateSync } from 'node:zlib'

const SIGNATURE = Buffer.from('89504e470d0a1a0a', 'hex')
const SIZE = 16

function uint32 (value) {
  const bytes = Buffer.alloc(4)
  bytes.writeUInt32BE(value)
  return bytes
}

function chunk (type, data) {
  const tagged = Buffer.concat([Buffer.from(type), data])
  return Buffer.concat([uint32(data.length), tagged, uint32(crc32(tagged))])
}

/** A small RGB image that differs for each id. */
export function thumbnail (id) {
  const row = (y) => [0, ...Array.from({ length: SIZE }, (_, x) => [id * 37 + x * 8, id * 91 + y * 8, id * 53]).flat()]
  const pixels = Buffer.from(Array.from({ length: SIZE }, (_, y) => row(y)).flat())
  const header = Buffer.concat([uint32(SIZE), uint32(SIZE), Buffer.from([8, 2, 0, 0, 0])])
  return Buffer.concat([
    SIGNATURE,
    chunk('IHDR', header),
    chunk('IDAT', deflateSync(pixels)),
    chunk('IEND', Buffer.alloc(0))
  ])
}
