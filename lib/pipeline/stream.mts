// Gives `run.stream` its promises, and settles each as soon as the calls behind its key have arrived.

import type { BatchResponse, BatchResult } from '../../types/wire.js'
import { assertNoFailure } from './failures.mjs'
import type { Layout } from './layout.mjs'
import { fail } from './misuse.mjs'
import { getRef, isContainer } from './pending.mjs'
import { findTopLevelStep, type ValueRef, type Plan, type Step } from './plan.mjs'
import { listInputs } from './request.mjs'
import { Frame } from './results.mjs'
import { Trace } from './trace.mjs'

interface Waiter {
  readonly shape: unknown
  /** The top-level steps that the key waits for, in the order of the plan. */
  readonly steps: readonly Step[]
  readonly resolve: (value: unknown) => void
  readonly reject: (error: unknown) => void
}

export class KeyStream {
  readonly promises: Record<string, Promise<unknown>> | Array<Promise<unknown>>
  readonly #waiters = new Set<Waiter>()
  readonly #response: BatchResponse = Object.create(null)

  constructor (private readonly plan: Plan, private readonly throwOnError: boolean) {
    const { shape } = plan
    if (getRef(shape) || !isContainer(shape)) fail('The function of run.stream must return an object, as in { me }')

    const members = Object.entries(shape).map(([key, member]) => ({ key, member, needed: findNeededSteps(member) }))
    // No key would report the failure of a call that nothing reads, so with `throwOnError` they all wait for it.
    const isAwaitedByAll = (step: Step): boolean => throwOnError && !members.some(({ needed }) => needed.has(step))
    const entries = members.map(({ key, member, needed }) => {
      const steps = plan.steps.filter((step) => needed.has(step) || isAwaitedByAll(step))
      const promise = new Promise((resolve, reject) => this.#waiters.add({ shape: member, steps, resolve, reject }))
      // The caller may await the keys one by one, or only some of them.
      promise.catch(() => {})
      return [key, promise] as const
    })
    this.promises = Array.isArray(shape) ? entries.map(([, promise]) => promise) : Object.fromEntries(entries)
  }

  addResult (layout: Layout, name: string, result: BatchResult): void {
    this.#response[name] = result
    this.settleReadyKeys(layout)
  }

  settleReadyKeys (layout: Layout): void {
    for (const waiter of this.#waiters) {
      if (!layout.listEntries(waiter.steps).every((step) => layout.getName(step) in this.#response)) continue
      this.#waiters.delete(waiter)
      try {
        const frame = new Frame(layout, this.#response)
        if (this.throwOnError) assertNoFailure(this.plan, layout, frame, waiter.steps)
        waiter.resolve(frame.resolve(waiter.shape))
      } catch (error) {
        waiter.reject(error)
      }
    }
  }

  rejectOpenKeys (error: unknown): void {
    for (const { reject } of this.#waiters) reject(error)
  }
}

/** Finds the top-level steps that a shape reads, and all that those depend on, since one of them may be the cause. */
function findNeededSteps (shape: unknown): Set<Step> {
  const trace = new Trace().addShape(shape)
  // The loop also visits the steps that it adds to the set.
  for (const step of trace.steps) {
    trace.steps.add(findTopLevelStep(step))
    if (step.kind === 'loop') step.steps.forEach((inner) => trace.steps.add(inner))
    for (const ref of listPrerequisites(step)) trace.addRef(ref)
  }
  return trace.steps
}

function listPrerequisites (step: Step): ValueRef[] {
  const inputs = step.kind === 'loop' ? [step.list] : [...listInputs(step.request), ...step.request.after]
  return [...step.conditions, ...inputs]
}
