// A job's id is a slot and a secret. The slot finds the job among its owner's, and an Idempotency-Key always gives the
// same one. The secret is random. Neither the owner nor the key is stored.

import { createHash, createHmac, randomBytes, timingSafeEqual } from 'node:crypto'

/** Whose jobs, at which batch route. */
export interface Scope {
  readonly route: string
  readonly owner: string
}

/** 132 bits, in base64url. */
const HALF = 22
const ID = new RegExp(`^[\\w-]{${2 * HALF}}$`)

const digestOf = (...parts: string[]): string => createHash('sha256').update(JSON.stringify(parts)).digest('base64url')
const randomHalf = (): string => randomBytes(HALF).toString('base64url').slice(0, HALF)

export function newId ({ route, owner }: Scope, idempotencyKey: string | undefined): string {
  const slot =
    idempotencyKey === undefined ? randomHalf() : digestOf('slot', route, owner, idempotencyKey).slice(0, HALF)
  return slot + randomHalf()
}

export function isId (text: unknown): text is string {
  return typeof text === 'string' && ID.test(text)
}

export function isSameId (one: string, other: string): boolean {
  return timingSafeEqual(Buffer.from(one), Buffer.from(other))
}

/** Another owner's key for the same id is another key, so that owner finds nothing. */
export function storeKeyOf ({ route, owner }: Scope, id: string): string {
  return digestOf('job', route, owner, id.slice(0, HALF))
}

/** Keyed, so that whoever reads the store cannot try guesses at a password in the body. */
export function fingerprintOf (body: Buffer, idempotencyKey: string): string {
  return createHmac('sha256', idempotencyKey).update(body).digest('base64url')
}
