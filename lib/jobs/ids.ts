// A job's id is a slot followed by a secret. The slot finds the job among its owner's jobs, and an Idempotency-Key
// always gives the same slot. The secret is random. Neither the owner nor the key is stored.

import { createHmac, hash, randomBytes, timingSafeEqual } from 'node:crypto'

/** Keys and jobs belong to one owner at one batch route. */
export interface JobScope {
  readonly route: string
  readonly owner: string
}

/** The slot and the secret each have 132 bits, in base64url. */
const HALF_LENGTH = 22
const JOB_ID = new RegExp(`^[\\w-]{${2 * HALF_LENGTH}}$`)

export function createJobId (scope: JobScope, idempotencyKey: string | undefined): string {
  const slot = idempotencyKey === undefined ? createRandomHalf() : deriveSlot(scope, idempotencyKey)
  return slot + createRandomHalf()
}

export function deriveSlot ({ route, owner }: JobScope, idempotencyKey: string): string {
  return digest('slot', route, owner, idempotencyKey).slice(0, HALF_LENGTH)
}

/** The owner is part of the store key, so another owner who has the id finds nothing. */
export function deriveStoreKey ({ route, owner }: JobScope, idOrSlot: string): string {
  return digest('job', route, owner, idOrSlot.slice(0, HALF_LENGTH))
}

/** The hash is keyed, so that whoever reads the store cannot test guesses at a password in the body. */
export function fingerprintBody (body: Buffer, idempotencyKey: string): string {
  return createHmac('sha256', idempotencyKey).update(body).digest('base64url')
}

export function isJobId (text: unknown): text is string {
  return typeof text === 'string' && JOB_ID.test(text)
}

export function isSameJobId (one: string, other: string): boolean {
  return timingSafeEqual(Buffer.from(one), Buffer.from(other))
}

function digest (...parts: string[]): string {
  return hash('sha256', JSON.stringify(parts), 'base64url')
}

function createRandomHalf (): string {
  return randomBytes(HALF_LENGTH).toString('base64url').slice(0, HALF_LENGTH)
}
