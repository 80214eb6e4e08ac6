import { randomUUID } from 'node:crypto'

/** Drawn after the bodies are fixed, from 122 random bits, so no body holds it by chance or by design. */
export function newBoundary (): string {
  return `batch_${randomUUID().replaceAll('-', '')}`
}
