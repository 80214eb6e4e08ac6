// Finds the failure with which `throwOnError` rejects.

import type { PipelineCallError } from '../../types/pipeline.mjs'
import type { BatchResult } from '../../types/wire.js'
import type { Layout } from './layout.mjs'
import { readOwn } from './pending.mjs'
import type { Plan, Step } from './plan.mjs'
import { toResult, type Frame } from './results.mjs'
import { Trace } from './trace.mjs'

interface StepResult {
  readonly step: Step
  readonly result: BatchResult
}

const FAILED_DEPENDENCY = 424

/** Throws if a call in one of the given top-level steps has failed. */
export function assertNoFailure (plan: Plan, layout: Layout, frame: Frame, steps: readonly Step[]): void {
  const expectedStatuses = listExpectedStatuses(plan)
  const failures = listResults(layout, frame, steps).filter(({ step, result: { status, skipped } }) =>
    (status < 200 || status > 299) && !skipped && !expectedStatuses.get(step)?.includes(status))
  // A 424 usually only follows from another failure, which says more.
  const failure = failures.find(({ result }) => result.status !== FAILED_DEPENDENCY) ?? failures[0]
  if (failure) throw createCallError(layout.getName(failure.step), failure)
}

/** A status that an `api.is` names is one that the caller's code deals with. */
function listExpectedStatuses ({ comparisons }: Plan): Map<Step, unknown[]> {
  const statuses = new Map<Step, unknown[]>()
  for (const { operand, literal } of comparisons) {
    for (const { call, path, isTest } of new Trace().addRef(operand).reads) {
      if (!isTest && path.join() === 'status') statuses.set(call, [...statuses.get(call) ?? [], literal])
    }
  }
  return statuses
}

/** Lists the result of every request, and of every loop that did not run. */
function listResults (layout: Layout, frame: Frame, steps: readonly Step[]): StepResult[] {
  return layout.listEntries(steps).flatMap((step) => {
    const rows = step.kind === 'loop' && frame.getRows(step)
    if (rows) return rows.flatMap((row) => listResults(layout, row, step.steps))
    const result = frame.getWireResult(step)
    return (result.results ?? [result]).map((result) => ({ step, result }))
  })
}

function createCallError (name: string, { step, result }: StepResult): PipelineCallError {
  const { status, headers, body } = toResult(result)
  const action = step.kind === 'call' ? `${step.method} ${step.request.route}` : 'api.each'
  const reason = readOwn(body, 'message')
  const message = `${action} ("${name}") failed with status ${status}${typeof reason === 'string' ? `: ${reason}` : ''}`
  return Object.assign(new Error(message), { call: name, status, headers, body })
}
