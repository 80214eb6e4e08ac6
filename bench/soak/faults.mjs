import { PassThrough, Readable } from 'node:stream'
import { gzipSync } from 'node:zlib'

export const LIMITS = { timeout: 2000, maxCallBytes: 32 * 1024 }

const BOMB = gzipSync(Buffer.alloc(1024 * 1024))

function startedStream () {
  const stream = new PassThrough()
  stream.write('start')
  return stream
}

/** Each route's handler, with the status that a call to it must get. */
export const QUICK_FAULTS = {
  throws: [500, () => { throw new Error('on purpose') }],
  'sends-twice': [200, (_request, reply) => { reply.send('first').send('second') }],
  'sends-bad-json': [200, async (_request, reply) => reply.type('application/json').send('{"cut":')],
  'destroys-socket': [502, ({ socket }) => { socket.destroy() }],
  'falls-short': [502, async (_request, reply) => reply.header('content-length', 10).send(Readable.from(['short']))],
  'too-large': [502, async () => 'x'.repeat(LIMITS.maxCallBytes + 1)],
  'endless-stream': [502, async () => new Readable({ read () { this.push('x'.repeat(4096)) } })],
  expands: [502, async (_request, reply) => reply.header('content-encoding', 'gzip').send(BOMB)],
  'breaks-midway': [502, async () => {
    const stream = startedStream()
    setTimeout(() => stream.destroy(new Error('on purpose')), 1)
    return stream
  }]
}

/** These hold their batch until its deadline. */
export const SLOW_FAULTS = {
  hangs: [504, () => {}],
  hijacks: [504, (_request, reply) => { reply.hijack() }],
  'stalled-stream': [504, async () => startedStream()],
  'answers-late': [504, (_request, reply) => { setTimeout(() => reply.send('late'), LIMITS.timeout * 2) }]
}
