import { EMPTY_BUFFER } from '../../bytes.js'
import { listReferences, type Call, type CallSpec } from '../call.js'
import type { BatchContext } from '../context.js'
import type { Condition } from '../references/conditions.js'
import { fillPlaceholders, type ResolveReference } from './fill.js'
import { linkCalls } from './link.js'
import { orderCalls } from './order.js'
import { PlannedCall, type PlannedRow } from './planned-call.js'
import { checkRequest, isRead, type CheckedRequest, type RequestRules } from './request.js'

/**
 * Makes the plan of a batch: it checks every call, links each to those that it names, and ranks them. So a mistake
 * anywhere is found before anything runs. The calls are returned in request order.
 */
export function planBatch (specs: readonly CallSpec[], context: BatchContext): Call[] {
  const calls = specs.map((spec, index) => planCall(spec, undefined, index + 1, context))
  linkCalls(calls, context)
  orderCalls(calls)
  return calls
}

function planCall (spec: CallSpec, parent: PlannedCall | undefined, rank: number, rules: RequestRules): PlannedCall {
  const call = new PlannedCall(spec, parent, rank)
  if (spec.each === undefined) call.request = checkSpec(spec, rules)
  else if (spec.calls === undefined) call.row = planSingleCallFanOut(call, rules)
  else call.row = planRow(call, spec.calls, rules)
  return call
}

function planRow (fanOut: PlannedCall, specs: ReadonlyMap<string, CallSpec>, rules: RequestRules): PlannedRow {
  const byName = new Map(Array.from(specs, ([name, spec], index) => [name, planCall(spec, fanOut, index + 1, rules)]))
  const calls = [...byName.values()]
  return { calls, byName, hasWrite: calls.some(containsWrite) }
}

/**
 * A fan-out without `calls` becomes a row of one call. The conditions that read the item go on that call, and the
 * others decide about the fan-out as a whole.
 */
function planSingleCallFanOut (fanOut: PlannedCall, rules: RequestRules): PlannedRow {
  const { spec, conditions, depth } = fanOut
  // The fan-out's own item is the only name that lies deeper than the fan-out.
  const readsOwnItem = ({ pointer }: Condition): boolean => pointer.depth === depth + 1
  const itemSpec = { ...spec, each: undefined, dependsOn: undefined, when: conditions.filter(readsOwnItem) }
  const call = planCall(itemSpec, fanOut, 1, rules)
  fanOut.conditions = conditions.filter((condition) => !readsOwnItem(condition))
  fanOut.request = call.request
  return { calls: [call], byName: undefined, hasWrite: containsWrite(call) }
}

function containsWrite ({ row, spec }: PlannedCall): boolean {
  return row?.hasWrite ?? !isRead(spec.method)
}

/** Checks a call with dummy values in its placeholders. It returns the request if there are no placeholders. */
function checkSpec (spec: CallSpec, rules: RequestRules): CheckedRequest | undefined {
  // The body is only measured here and not built, because in the Facebook format many calls may attach one large file.
  const request = checkRequest(fillPlaceholders(spec, rules, getDummyValue, () => EMPTY_BUFFER), rules)
  return listReferences(spec).length === 0 && !Array.isArray(spec.body) ? request : undefined
}

const getDummyValue: ResolveReference = (reference) => reference.as === 'location' ? '/x' : 'x'
