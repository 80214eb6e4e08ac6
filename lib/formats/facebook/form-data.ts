import { Busboy } from '@fastify/busboy'
import type { Template } from '../../batch/references/template.js'
import { malformedBatchError } from '../../errors/index.js'
import { newBoundary } from '../shared/multipart.js'

export interface FormFile {
  /** Its header lines in an upload, written once however many calls attach it. */
  readonly head: Buffer
  readonly content: Buffer
}

export interface Form {
  readonly fields: ReadonlyMap<string, string>
  readonly files: ReadonlyMap<string, FormFile>
}

export async function readFormData (body: Buffer, contentType: string): Promise<Form> {
  const fields = new Map<string, string>()
  const files = new Map<string, FormFile>()
  try {
    await new Promise((resolve, reject) => {
      // The route's body limit has been applied. Busboy's own would cut a long field short in silence.
      new Busboy({ headers: { 'content-type': contentType }, limits: { fieldSize: Infinity, parts: Infinity } })
        .on('field', (name, value) => fields.set(name, value))
        .on('file', (name, stream, filename = name, _encoding, type) => {
          const head = Buffer.from(
            `${dispositionOf(name)}; filename="${escapeName(filename)}"\r\nContent-Type: ${type}`
          )
          const chunks: Buffer[] = []
          stream
            .on('data', (chunk: Buffer) => chunks.push(chunk))
            .on('end', () => files.set(name, { head, content: Buffer.concat(chunks) }))
            .on('error', reject)
        })
        .on('error', reject)
        .on('finish', resolve)
        .end(body)
    })
  } catch (error) {
    throw malformedBatchError(`The batch is not valid multipart/form-data: ${(error as Error).message}`)
  }
  return { fields, files }
}

/** An upload for one call (RFC 7578). */
export function writeFormData (
  fields: ReadonlyArray<[string, string | Template]>,
  files: readonly FormFile[]
): { contentType: string, body: Template } {
  const boundary = newBoundary()
  const opening = `--${boundary}\r\n`
  const body = [
    ...fields.map(([name, value]) => [`${opening}${dispositionOf(name)}\r\n\r\n`, value, '\r\n'].flat()),
    ...files.map(({ head, content }) => [opening, head, '\r\n\r\n', content, '\r\n']),
    `--${boundary}--\r\n`
  ].flat()
  return { contentType: `multipart/form-data; boundary=${boundary}`, body }
}

const dispositionOf = (name: string): string => `Content-Disposition: form-data; name="${escapeName(name)}"`

/** As browsers do, and the backslash too, which some parsers take for an escape. */
const escapeName = (name: string): string => name.replace(/["\\\r\n]/g, encodeURIComponent)
