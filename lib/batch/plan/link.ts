import { invalidCallError, invalidDependencyError, quote } from '../../errors/index.js'
import { unescapeStep } from '../../json/pointer.js'
import { listReferences, type Input } from '../call.js'
import type { BatchContext } from '../context.js'
import type { Condition } from '../references/conditions.js'
import { COLLECT, formatPointer, isReference, type Pointer } from '../references/template.js'
import { groupBy } from './group-by.js'
import type { PlannedCall, PlannedRow } from './planned-call.js'
import { findPartProblem, tracePointer, type Place } from './result-paths.js'

type LinkContext = Pick<BatchContext, 'reader' | 'responseHeaders'>

/** Connects each call, at any depth, to the calls that it names. It refuses a name or pointer that leads nowhere. */
export function linkCalls (calls: readonly PlannedCall[], context: LinkContext): void {
  const linker = new Linker(calls, context)
  for (const call of calls) linker.link(call)
}

class Linker {
  #topLevelByName: Map<string, PlannedCall[]> | undefined

  constructor (private readonly topLevel: readonly PlannedCall[], private readonly context: LinkContext) {}

  link (call: PlannedCall): void {
    const { spec, row } = call
    for (const name of spec.dependsOn ?? []) {
      addDependency(call, this.#findNearest(call, name), 'dependsOn', { needs: 'success', readsValues: false })
    }
    for (const condition of call.conditions) this.#linkCondition(call, condition)

    if (row !== undefined) {
      const each = spec.each as Pointer
      this.#linkPointer(call, each, 'each', { needs: canUsePartialList(each, row) ? 'results' : 'success' })
      for (const inner of row.calls) this.link(inner)
    } else if (call.request === undefined) {
      for (const reference of new Set(listReferences(spec))) {
        this.#linkPointer(call, reference, 'use', { needs: readsOneRow(reference) ? 'results' : 'success' })
      }
    }
    call.repeatsIdempotencyKey = call.parent !== undefined && isKeySameInEveryRow(call)
  }

  #linkCondition (call: PlannedCall, condition: Condition): void {
    const { pointer, literal } = condition
    this.#linkPointer(call, pointer, 'when', { needs: 'end', purpose: `is ${literal?.bytes}` })
    const problem = findConditionProblem(tracePointer(call, pointer), condition, this.context)
    if (problem !== undefined) throw pointerError(call, 'when', pointer, problem)
    if (literal === undefined || pointer.path.at(-1) !== 'status') return

    const tested = tracePointer(call, pointer, pointer.path.slice(0, -1))
    if (typeof tested === 'string' || tested.kind !== 'result') return
    const read = tested.call as PlannedCall
    read.expectedStatuses = (read.expectedStatuses ?? new Set()).add(Number(literal.text))
  }

  #linkPointer (
    call: PlannedCall,
    pointer: Pointer,
    field: string,
    { needs, purpose = field }: Pick<Input, 'needs'> & { purpose?: string }
  ): void {
    const source = this.#findSource(call, pointer, field)
    call.bind(pointer, { call: source, cacheKey: this.context.reader.register(pointer, purpose) })
    if (pointer.isItem === true) return

    const problem = findPartProblem(source, pointer) ?? findRowProblem(call, pointer)
    if (problem !== undefined) throw pointerError(call, field, pointer, problem)
    addDependency(call, source, field, { needs, readsValues: field !== 'when' })
    if (pointer.path[0] !== 'status') markReferenced(source)
  }

  #findSource (call: PlannedCall, { from, depth, isItem }: Pointer, field: string): PlannedCall {
    if (depth === undefined) return this.#findTopLevel(call, from, field)
    // The format has already worked out which enclosing fan-out has the name.
    const fanOut = call.getAncestor(depth - 1)
    return isItem === true ? fanOut : fanOut.row?.byName?.get(from) as PlannedCall
  }

  /** Looks for a name of `dependsOn` in the enclosing rows first. A leading "/" names a top-level call. */
  #findNearest (call: PlannedCall, name: string): PlannedCall {
    for (let fanOut = call.parent; fanOut !== undefined; fanOut = fanOut.parent) {
      const sibling = fanOut.row?.byName?.get(name)
      if (sibling !== undefined) return sibling
    }
    const isPointer = name.startsWith('/') && this.#listTopLevel(name).length === 0
    const topLevelName = isPointer ? unescapeStep(name.slice(1)) : name
    return this.#findTopLevel(call, topLevelName, 'dependsOn')
  }

  #findTopLevel (call: PlannedCall, name: string, field: string): PlannedCall {
    const named = this.#listTopLevel(name)
    if (named.length === 1) return named[0]
    const problem = named.length === 0
      ? `no call has that name. Add it, or correct the name in ${quote(field)}`
      : 'several calls have that name. Rename one'
    throw invalidDependencyError(call.spec.name, `depends on ${quote(name)}, but ${problem}`, field)
  }

  #listTopLevel (name: string): PlannedCall[] {
    this.#topLevelByName ??= groupBy(this.topLevel, ({ spec }) => spec.name)
    return this.#topLevelByName.get(name) ?? []
  }
}

/** A call in a row cannot wait for a call outside it, so the enclosing fan-out waits in its place. */
function addDependency (call: PlannedCall, dependency: PlannedCall, field: string, input: Input): void {
  call.addInput(dependency, input)
  // A fan-out without `calls` is one call to its caller, so it fails or is skipped as a whole.
  if (call.parent !== undefined && call.parent.spec.calls === undefined) call.parent.addInput(dependency, input)

  const waiting = call.getAncestor(dependency.depth)
  // A call and its rows are linked before the next sibling is, so a repeated link is the last in the list.
  if (dependency.dependants.at(-1) === waiting) return
  dependency.dependants.push(waiting)
  waiting.dependencies.push(dependency)
  waiting.links.push({ call, field })
}

function markReferenced (call: PlannedCall): void {
  if (call.isReferenced) return
  call.isReferenced = true
  call.row?.calls.forEach(markReferenced)
}

function findRowProblem (call: PlannedCall, pointer: Pointer): string | undefined {
  const place = pointer.path[0] === 'rows' ? tracePointer(call, pointer) : undefined
  return typeof place === 'string' ? place : undefined
}

/** Finds the reason why a condition could never see its value, and so would always or never hold. */
function findConditionProblem (
  place: Place | string,
  { pointer, literal }: Condition,
  { responseHeaders }: LinkContext
): string | undefined {
  if (typeof place === 'string') return place
  if (literal !== undefined && pointer.path.includes(COLLECT)) {
    return '"*" collects an array, which never equals a literal. To test each element, put the condition in a row'
  }
  if (place.kind === 'status' && literal?.kind === 'string' && /^\d{3}$/.test(literal.text)) {
    return 'a status is a number. Remove the quotes'
  }
  if (place.kind === 'header' && (place.name === 'set-cookie' || responseHeaders?.has(place.name) === false)) {
    return 'results never show that header'
  }
}

function pointerError (call: PlannedCall, field: string, pointer: Pointer, problem: string): Error {
  return invalidCallError(call.spec.name, field, `has ${quote(formatPointer(pointer))}, but ${problem}`)
}

/** Says whether the items of a fan-out are the results or rows of another fan-out. */
function isChain ({ isItem, path }: Pointer): boolean {
  return isItem !== true && path.length === 1 && (path[0] === 'results' || path[0] === 'rows')
}

/** A chain goes on with the items that succeeded. So does a single read over the flattened results of a fan-out. */
function canUsePartialList (each: Pointer, { byName, hasWrite }: PlannedRow): boolean {
  const flattensResults = each.path[0] === 'results' && typeof each.path[1] === 'symbol'
  return isChain(each) || readsOneRow(each) || (flattensResults && byName === undefined && !hasWrite)
}

/** A pointer such as `/feed/rows/0/author/body` depends on that one call, whatever became of the other rows. */
export function readsOneRow ({ path }: Pointer): boolean {
  return path[0] === 'rows' && typeof path[1] === 'string' && path.length > 3
}

function isKeySameInEveryRow ({ spec, depth }: PlannedCall): boolean {
  const key = spec.headers?.get('idempotency-key')
  if (key === undefined) return false
  return typeof key === 'string' || !key.some((part) => isReference(part) && part.depth === depth)
}
