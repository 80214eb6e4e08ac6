// These routes misbehave on purpose. Each comes with the status that a call to it must get.

import { PassThrough, Readable } from 'node:stream'
import { gzipSync } from 'node:zlib'

export const LIMITS = { timeout: 2000, maxCallBytes: 32 * 1024 }

const GZIP_BOMB = gzipSync(Buffer.alloc(1024 * 1024))

function createUnfinishedStream () {
  const stream = new PassThrough()
  stream.write('start')
  return stream
}

const fault = (status, handler) => ({ status, handler })

/** A call to one of these routes ends at once. */
export const QUICK_FAULTS = {
  throws: fault(500, () => { throw new Error('on purpose') }),
  'sends-twice': fault(200, (_request, reply) => { reply.send('first').send('second') }),
  'sends-bad-json': fault(200, async (_request, reply) => reply.type('application/json').send('{"cut":')),
  'destroys-socket': fault(502, ({ socket }) => { socket.destroy() }),
  'too-short': fault(502, async (_request, reply) => reply.header('content-length', 10).send(Readable.from(['short']))),
  'too-large': fault(502, async () => 'x'.repeat(LIMITS.maxCallBytes + 1)),
  'endless-stream': fault(502, async () => new Readable({ read () { this.push('x'.repeat(4096)) } })),
  'gzip-bomb': fault(502, async (_request, reply) => reply.header('content-encoding', 'gzip').send(GZIP_BOMB)),
  'breaks-midway': fault(502, async () => {
    const stream = createUnfinishedStream()
    setTimeout(() => stream.destroy(new Error('on purpose')), 1)
    return stream
  })
}

/** A call to one of these routes holds its batch until the deadline. */
export const SLOW_FAULTS = {
  hangs: fault(504, () => {}),
  hijacks: fault(504, (_request, reply) => { reply.hijack() }),
  'stalled-stream': fault(504, async () => createUnfinishedStream()),
  'answers-late': fault(504, (_request, reply) => { setTimeout(() => reply.send('late'), LIMITS.timeout * 2) })
}
