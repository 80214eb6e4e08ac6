import { crc32, deflateSync } from 'node:zlib'

const SIGNATURE = Buffer.from('89504e470d0a1a0a', 'hex')
const SIZE = 16
const NO_FILTER = 0
/** These are the header's bit depth, colour type, compression, filter method and interlacing. */
const EIGHT_BIT_RGB = Buffer.from([8, 2, 0, 0, 0])

function encodeUint32 (value) {
  const bytes = Buffer.alloc(4)
  bytes.writeUInt32BE(value)
  return bytes
}

function encodeChunk (type, data) {
  const tagged = Buffer.concat([Buffer.from(type), data])
  return Buffer.concat([encodeUint32(data.length), tagged, encodeUint32(crc32(tagged))])
}

/** Draws a small RGB image that differs for each id. */
export function thumbnail (id) {
  const drawPixel = (x, y) => [id * 37 + x * 8, id * 91 + y * 8, id * 53]
  const drawRow = (y) => [NO_FILTER, ...Array.from({ length: SIZE }, (_, x) => drawPixel(x, y)).flat()]
  const pixels = Buffer.from(Array.from({ length: SIZE }, (_, y) => drawRow(y)).flat())
  const header = Buffer.concat([encodeUint32(SIZE), encodeUint32(SIZE), EIGHT_BIT_RGB])
  return Buffer.concat([
    SIGNATURE,
    encodeChunk('IHDR', header),
    encodeChunk('IDAT', deflateSync(pixels)),
    encodeChunk('IEND', Buffer.alloc(0))
  ])
}
