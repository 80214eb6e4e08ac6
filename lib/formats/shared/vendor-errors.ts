// The clients of all four vendors look for an error at `error.code` and `error.message`, and show no other shape.

import type { BatchErrorBody } from '../../../types/wire.js'
import type { CallResponse } from '../../dispatch/call-response.js'
import { pickErrorFields, type BatchError } from '../../errors/index.js'

/** Writes the body of a refused batch. */
export function encodeVendorError (error: BatchError): string {
  return JSON.stringify({ error: { code: error.code, message: error.message, ...pickErrorFields(error) } })
}

/**
 * Gives the plugin's own error for one call the vendors' shape. The other members of Fastify's shape stay beside it.
 * A route's response is returned as it is.
 */
export function withVendorError (response: CallResponse): CallResponse {
  if (response.errorCode === undefined) return response
  const body = JSON.parse(response.body.toString()) as BatchErrorBody
  const error = { code: body.code, message: body.message }
  return { ...response, body: Buffer.from(JSON.stringify({ ...body, error })) }
}
