// Reads a batch that comes as multipart/form-data (RFC 7578), and writes the upload of a call that attaches its files.

import { Busboy } from '@fastify/busboy'
import type { Template } from '../../batch/references/template.js'
import { malformedBatchError, quote } from '../../errors/index.js'
import { isHeaderValue } from '../../headers.js'
import { parseMediaType } from '../../media-type.js'
import { convertToUtf8 } from '../shared/charset.js'
import { createBoundary, hasTransferEncoding, readPart, splitBatch } from '../shared/multipart.js'

export type FormField = [name: string, value: string]

export interface FormFile {
  /** The file's header lines in an upload. They are written once, however many calls attach the file. */
  readonly head: Buffer
  readonly contentType: string
  readonly content: Buffer
}

export interface Form {
  readonly fields: readonly FormField[]
  readonly files: ReadonlyMap<string, FormFile>
}

interface NamedPart {
  readonly name: string | undefined
  readonly filename: string | undefined
  readonly chunks: Buffer[]
}

export async function readFormData (body: Buffer, formType: string): Promise<Form> {
  const namedParts = await readNamedParts(body, formType)
  // Busboy skips a part that it cannot name, and does not report a part's charset. A second reading shows both.
  const parts = splitBatch(body, formType).map(readPart)
  if (parts.length !== namedParts.length || namedParts.some(({ name }) => name === undefined)) {
    throw malformedBatchError('The batch has a part that cannot be read. ' +
      'Give each part a "Content-Disposition: form-data" with a name, and end its header lines with CRLF')
  }

  const fields: FormField[] = []
  const files = new Map<string, FormFile>()
  for (const [index, part] of parts.entries()) {
    const { filename, chunks } = namedParts[index]
    const name = namedParts[index].name as string
    const subject = `The part ${quote(name)}`
    const contentType = part.headers.get('content-type') ?? 'text/plain'
    if (hasTransferEncoding(part)) {
      throw malformedBatchError(`${subject} has a Content-Transfer-Encoding, which is not supported. Send it as it is`)
    }
    if (!isHeaderValue(contentType)) throw malformedBatchError(`${subject} has a control character in its Content-Type`)

    const content = Buffer.concat(chunks)
    if (filename === undefined && parseMediaType(contentType) !== 'application/octet-stream') {
      fields.push([name, convertToUtf8(content, contentType, subject).toString()])
    } else {
      if (files.has(name)) throw malformedBatchError(`The batch has two files named ${quote(name)}. Rename one`)
      const disposition = `${formatDisposition(name)}; filename="${escapeName(filename ?? name)}"`
      files.set(name, { head: Buffer.from(`${disposition}\r\nContent-Type: ${contentType}`), contentType, content })
    }
  }
  return { fields, files }
}

/** Busboy is told that every part is a file, because it would decode a field and replace any invalid bytes. */
async function readNamedParts (body: Buffer, formType: string): Promise<NamedPart[]> {
  const parts: NamedPart[] = []
  try {
    await new Promise((resolve, reject) => {
      // The route's body limit already bounds the number of parts.
      new Busboy({ headers: { 'content-type': formType }, isPartAFile: () => true, limits: { parts: Infinity } })
        .on('file', (name, stream, filename) => {
          const chunks: Buffer[] = []
          parts.push({ name, filename, chunks })
          stream.on('data', (chunk: Buffer) => chunks.push(chunk)).on('error', reject)
        })
        .on('error', reject)
        .on('finish', resolve)
        .end(body)
    })
  } catch (error) {
    throw malformedBatchError(`The batch is not valid multipart/form-data: ${(error as Error).message}`)
  }
  return parts
}

export function writeFormData (
  fields: ReadonlyArray<[name: string, value: string | Template]>,
  files: readonly FormFile[]
): { contentType: string, body: Template } {
  const boundary = createBoundary()
  const opening = `--${boundary}\r\n`
  const body = [
    ...fields.map(([name, value]) => [`${opening}${formatDisposition(name)}\r\n\r\n`, value, '\r\n'].flat()),
    ...files.map(({ head, content }) => [opening, head, '\r\n\r\n', content, '\r\n']),
    `--${boundary}--\r\n`
  ].flat()
  return { contentType: `multipart/form-data; boundary=${boundary}`, body }
}

const formatDisposition = (name: string): string => `Content-Disposition: form-data; name="${escapeName(name)}"`

/** Escapes what browsers escape, and also the backslash, which some parsers take for an escape character. */
const escapeName = (name: string): string => name.replace(/["\\\r\n]/g, encodeURIComponent)
