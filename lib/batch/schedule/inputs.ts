import {
  errorResponse, isFailure, isFanOutResponse, SKIPPED_RESPONSE, type CallResponse
} from '../../dispatch/call-response.js'
import { dependencyFailedError, itemFailedError, referenceFailedError } from '../../errors/index.js'
import { getWholeResponse, type CallRecord } from '../call-record.js'
import { findTopLevelCall, type Binding, type Call, type Input } from '../call.js'
import { mergeJars, type CookieJar } from '../cookies/jar.js'
import { buildRequest } from '../plan/fill.js'
import { readsOneRow } from '../plan/link.js'
import { isRead, type CheckedRequest } from '../plan/request.js'
import { testCondition, type Condition } from '../references/conditions.js'
import { findItems, type ItemList } from '../references/items.js'
import { resolveReference, type Source } from '../references/resolve.js'
import type { Pointer, Reference } from '../references/template.js'
import { isResponse, SKIP, unusableValueError } from '../references/values.js'
import type { Row } from './row.js'
import type { Scope } from './unit.js'

/** A call that does not run gets this response in place of what was asked for. */
export interface NotRun {
  readonly notRun: CallResponse
}

/** What a call takes from the calls that it depends on and from its item: the decision to run, values and cookies. */
export class Inputs {
  readonly jar: CookieJar | undefined

  constructor (private readonly call: Call, private readonly scope: Scope) {
    const sources: Array<{ jar?: CookieJar }> = scope.row?.jar === undefined ? [] : [scope.row]
    for (const input of call.inputs.keys()) sources.push(scope.getRecord(input))
    this.jar = mergeJars(sources)
  }

  /** Returns the response of a call that must not run, because of a condition, a dependency or its item. */
  findReasonNotToRun (): CallResponse | undefined {
    const { call, scope } = this
    if (call.inputs.size === 0 && call.parent === undefined) return
    try {
      scope.context.work.visit(call.inputs.size + call.conditions.length)
      return this.#checkItem() ?? this.#checkConditions() ?? this.#checkDependencies()
    } catch (error) {
      return describeFailedRead(error)
    }
  }

  buildRequest (): CheckedRequest | NotRun {
    const { call: { spec, request }, scope: { context } } = this
    if (request !== undefined) return request
    try {
      return buildRequest(spec, (reference) => this.#resolve(reference), context)
    } catch (error) {
      return { notRun: describeFailedRead(error) }
    }
  }

  findItems (): ItemList | NotRun {
    const each = this.call.spec.each as Pointer
    try {
      return this.#read(each, ({ value }) => findItems(each, value, this.scope.context))
    } catch (error) {
      return { notRun: describeFailedRead(error) }
    }
  }

  /** In a chained fan-out without `calls`, an item that has failed stops its call unless a condition asks about it. */
  #checkItem (): CallResponse | undefined {
    const { call: { parent, conditions }, scope: { row } } = this
    if (row === undefined) return
    const { value, refusal } = row.item
    const isGuarded = parent?.spec.calls === undefined && conditions.length === 0
    if (refusal !== undefined || !isGuarded || !isResponse(value)) return refusal
    if (value.skipped === true) return SKIPPED_RESPONSE
    if (!isFailure(value)) return
    return errorResponse(itemFailedError((parent?.spec.each as Pointer).from, row.position.index, value.status))
  }

  /** The conditions are tested in order, as with `&&`, so one can guard the next against a failed call. */
  #checkConditions (): CallResponse | undefined {
    for (const condition of this.call.conditions) {
      const { pointer } = condition
      const { record } = this.#findSource(pointer)
      if (record?.response.skipped === true) return SKIPPED_RESPONSE
      const needs = pointer.path[0] === 'status' ? 'end' : readsOneRow(pointer) ? 'results' : 'success'
      if (record !== undefined && isBlocking(record, needs)) return dependencyFailedResponse(record)
      if (!this.#holds(condition)) return SKIPPED_RESPONSE
    }
  }

  #holds (condition: Condition): boolean {
    const { context } = this.scope
    const isTrue = this.#read(condition.pointer, ({ value }) => testCondition(condition, value, context))
    return isTrue !== condition.isNegated
  }

  #checkDependencies (): CallResponse | undefined {
    let isSkipped = false
    for (const [input, { needs, readsValues }] of this.call.inputs) {
      const record = this.scope.getRecord(input)
      if (isBlocking(record, needs)) return dependencyFailedResponse(record)
      isSkipped ||= readsValues && record.response.skipped === true
    }
    return isSkipped ? SKIPPED_RESPONSE : undefined
  }

  #resolve (reference: Reference): string | Buffer {
    const written = this.#read(reference, (source) => resolveReference(reference, source, this.scope.context))
    if (reference.parameter === undefined || written !== '') return written

    // A request that had lost its filter would match everything. A group must not commit without one of its writes.
    const isWrite = !isRead(this.call.spec.method)
    const isInGroup = findTopLevelCall(this.call).spec.group !== undefined
    throw isWrite && isInGroup ? unusableValueError(reference, 'is empty, so the write would lose its filter') : SKIP
  }

  #read<Result> (pointer: Pointer, compute: (source: Source) => Result): Result {
    const source = this.#findSource(pointer)
    const { cacheKey } = this.call.bindings.get(pointer) as Binding
    return this.scope.context.reader.remember(source.value, cacheKey, () => compute(source))
  }

  #findSource (pointer: Pointer): Source {
    const { call } = this.call.bindings.get(pointer) as Binding
    if (pointer.isItem === true) return (this.scope.row as Row).getItem(call)
    const record = this.scope.getRecord(call)
    return { value: getWholeResponse(record), record }
  }
}

/** Says whether a call that has ended keeps a dependant with the given need from running. */
export function isBlocking ({ response, hasOnlyExpectedFailures }: CallRecord, needs: Input['needs']): boolean {
  if (needs === 'end' || hasOnlyExpectedFailures === true || !isFailure(response)) return false
  return needs === 'success' || !isFanOutResponse(response)
}

export function dependencyFailedResponse ({ call, response }: CallRecord): CallResponse {
  return errorResponse(dependencyFailedError(call.spec.name, response.status))
}

function describeFailedRead (error: unknown): CallResponse {
  return error === SKIP ? SKIPPED_RESPONSE : errorResponse(referenceFailedError((error as Error).message))
}
