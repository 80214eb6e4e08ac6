// A plan is what the caller's function asked for: its calls and loops, and where each pending value comes from.
// record.mts makes it, write.mts turns it into a batch, and results.mts fills it in from the response.

import type { RequestTemplate } from './request.mjs'

export interface Plan {
  readonly steps: readonly Step[]
  /** What the function returned. A shape is any value, in which pending values may stand anywhere. */
  readonly shape: unknown
  readonly comparisons: readonly Comparison[]
  readonly state: RunState
}

/** An async helper goes on after the function has returned. Until the batch is sent, its misuse can still stop that. */
export interface RunState {
  isSent: boolean
  hasAsyncHelper: boolean
}

/** A step is work for the server. A loop that makes no call is not one, because the client can run it alone. */
export type Step = Call | Loop

/** This reference is what a pending value stands for: the member at `path` of a source. */
export interface ValueRef {
  readonly source: Source
  readonly path: readonly string[]
}

export type Source = Call | Loop | Item | FanOut | Branch | Comparison | Negation

interface Scoped {
  /** The innermost loop that has a separate value of this for each item. It is `undefined` outside all loops. */
  readonly scope: Loop | undefined
}

interface Scheduled extends Scoped {
  /** The conditions of the enclosing `api.when` calls within the scope, outermost first. */
  readonly conditions: readonly ValueRef[]
  readonly group: string | undefined
}

export interface Call extends Scheduled {
  readonly kind: 'call'
  readonly method: string
  readonly request: RequestTemplate
}

/** One `api.each`. As a source, it is the array of what its function returned for each item. */
export interface Loop extends Scheduled {
  readonly kind: 'loop'
  readonly list: ValueRef
  readonly steps: Step[]
  shape?: unknown
  /** The loop's function returned a call or a fan-out, so `api.each` gave a `FanOut`. */
  returnsCall?: boolean
  isStatusRead?: boolean
}

export interface Item extends Scoped {
  readonly kind: 'item'
  readonly scope: Loop
}

/** A call as it is seen from outside a loop around it: one status, and a flat list of `results`. */
export interface FanOut extends Scoped {
  readonly kind: 'fan-out'
  readonly loop: Loop
  readonly call: Call
}

/** One `api.when`. Its steps also belong to the enclosing scope. */
export interface Branch extends Scoped {
  readonly kind: 'branch'
  readonly condition: ValueRef
  readonly shape: unknown
  readonly steps: readonly Step[]
  /** The conditions that were known to hold while its function ran, including its own. */
  readonly knownConditions: readonly ValueRef[]
}

/** One `api.is`. */
export interface Comparison extends Scoped {
  readonly kind: 'comparison'
  readonly operand: ValueRef
  readonly literal: string | number | boolean | null
}

/** One `api.not`. */
export interface Negation extends Scoped {
  readonly kind: 'negation'
  readonly operand: ValueRef
}

/** Lists the calls of some steps, including those in their loops, in the order in which they were written. */
export function listCalls (steps: readonly Step[]): Call[] {
  return steps.flatMap((step) => step.kind === 'call' ? [step] : listCalls(step.steps))
}

export function findTopLevelStep (step: Step): Step {
  return step.scope ? findTopLevelStep(step.scope) : step
}

export function extendRef ({ source, path }: ValueRef, more: readonly string[]): ValueRef {
  return { source, path: [...path, ...more] }
}

/** Tells whether a reference is a call or a fan-out itself, and not one of its members. */
export function isWholeCall (ref: ValueRef): ref is ValueRef & { source: Call | FanOut } {
  return ref.path.length === 0 && (ref.source.kind === 'call' || ref.source.kind === 'fan-out')
}

/** This is the server's rule for a condition: what JavaScript takes for true, except for an empty array. */
export function holds (value: unknown): boolean {
  return Array.isArray(value) ? value.length > 0 : Boolean(value)
}

/** Writes a path as a JSON Pointer (RFC 6901). */
export function formatPointer (path: readonly string[]): string {
  return path.map((key) => `/${key.replace(/~/g, '~0').replace(/\//g, '~1')}`).join('')
}
