import { Busboy } from '@fastify/busboy'
import type { Template } from '../../batch/template.js'
import { malformed } from '../../errors.js'
import { newBoundary } from '../shared/multipart.js'

export interface FormFile {
  readonly filename: string
  readonly contentType: string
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
          const chunks: Buffer[] = []
          stream
            .on('data', (chunk: Buffer) => chunks.push(chunk))
            .on('end', () => files.set(name, { filename, contentType: type, content: Buffer.concat(chunks) }))
            .on('error', reject)
        })
        .on('error', reject)
        .on('finish', resolve)
        .end(body)
    })
  } catch (error) {
    throw malformed(`The batch is not valid multipart/form-data: ${(error as Error).message}`)
  }
  return { fields, files }
}

/** An upload for one call (RFC 7578). */
export function writeFormData (
  fields: ReadonlyArray<[string, string | Template]>,
  files: ReadonlyArray<[string, FormFile]>
): { contentType: string, body: Template } {
  const boundary = newBoundary()
  const opening = (name: string): string => `--${boundary}\r\nContent-Disposition: form-data; name="${escapeName(name)}"`
  const body = [
    ...fields.map(([name, value]) => [`${opening(name)}\r\n\r\n`, value, '\r\n'].flat()),
    ...files.map(([name, { filename, contentType, content }]) =>
      [`${opening(name)}; filename="${escapeName(filename)}"\r\nContent-Type: ${contentType}\r\n\r\n`, content, '\r\n']),
    `--${boundary}--\r\n`
  ].flat()
  return { contentType: `multipart/form-data; boundary=${boundary}`, body }
}

/** As browsers do, and the backslash too, which some parsers take for an escape. */
const escapeName = (name: string): string => name.replace(/["\\\r\n]/g, encodeURIComponent)
