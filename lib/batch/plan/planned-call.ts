import type { Binding, Call, CallSpec, Input, RowPlan } from '../call.js'
import type { Condition } from '../references/conditions.js'
import type { Pointer } from '../references/template.js'
import type { CheckedRequest } from './request.js'

/** Says which call and field have made one call wait for another, for the message about a cycle. */
export interface Link {
  readonly call: PlannedCall
  readonly field: string
}

export interface PlannedRow extends RowPlan {
  calls: PlannedCall[]
  readonly byName: ReadonlyMap<string, PlannedCall> | undefined
}

/** Most calls name no other call, so they share these until they need their own. */
const NO_INPUTS = new Map<Call, Input>()
const NO_BINDINGS = new Map<Pointer, Binding>()

/** A call while the plan is being made. Afterwards the rest of the code sees it as a read-only `Call`. */
export class PlannedCall implements Call {
  /** How many fan-outs enclose the call. */
  readonly depth: number
  row: PlannedRow | undefined
  request: CheckedRequest | undefined
  conditions: readonly Condition[]
  group: PlannedCall[] | undefined
  readonly dependencies: PlannedCall[] = []
  /** The reason for each of the dependencies, in the same order. */
  readonly links: Link[] = []
  readonly dependants: PlannedCall[] = []
  inputs = NO_INPUTS
  bindings = NO_BINDINGS
  isReferenced = false
  expectedStatuses: Set<number> | undefined
  repeatsIdempotencyKey = false

  constructor (readonly spec: CallSpec, readonly parent: PlannedCall | undefined, public rank: number) {
    this.depth = parent === undefined ? 0 : parent.depth + 1
    this.conditions = spec.when ?? []
  }

  /** Where a call names another in several ways, the strictest need counts. */
  addInput (other: Call, { needs, readsValues }: Input): void {
    if (this.inputs === NO_INPUTS) this.inputs = new Map()
    const before = this.inputs.get(other)
    this.inputs.set(other, {
      needs: before === undefined || before.needs === 'end' || needs === 'success' ? needs : before.needs,
      readsValues: readsValues || before?.readsValues === true
    })
  }

  bind (pointer: Pointer, binding: Binding): void {
    if (this.bindings === NO_BINDINGS) this.bindings = new Map()
    this.bindings.set(pointer, binding)
  }

  /** Returns this call, or the fan-out around it that lies at the given depth. */
  getAncestor (depth: number): PlannedCall {
    return this.depth === depth ? this : (this.parent as PlannedCall).getAncestor(depth)
  }
}
