// Decides how each loop is written, and what everything is called.
//
// A loop is normally one entry with `calls`, whose result has `rows`. A loop that returns a call can often be written
// flat instead: each of its calls is a top-level fan-out of its own, with `results`. A server of version 0.1 knows
// only that form, so it is used wherever it means the same.

import { mapPending } from './pending.mjs'
import { findTopLevelStep, listCalls } from './plan.mjs'
import type { Call, Loop, ValueRef, Plan, Source, Step } from './plan.mjs'
import { listInputs } from './request.mjs'

export class Layout {
  readonly #flatLoops = new Set<Step>()
  readonly #names = new Map<Step, string>()
  readonly #itemNames = new Map<Loop, string>()
  /** All names differ, even across loops, so that an inner name never hides an outer one. */
  readonly #takenNames = new Set([''])

  constructor (plan: Plan, isForOldServer: boolean) {
    const loops = plan.steps.filter((step) => step.kind === 'loop')
    for (const loop of loops) {
      if (this.#canBeFlat(loop) && (isForOldServer || !differsWhenFlat(loop))) this.#flatLoops.add(loop)
    }
    // In a row, a pointer that starts with "item" means the row's item.
    if (this.#flatLoops.size < loops.length) this.#takenNames.add('item')

    const loopsWithRows = listLoops(plan.steps).filter((loop) => !this.isFlat(loop))
    for (const { shape } of [plan, ...loopsWithRows]) this.#nameAfterKeys(shape)
    listCalls(plan.steps).forEach((call, index) => this.#name(call, `call ${index + 1}`))
    loopsWithRows.forEach((loop, index) => {
      this.#name(loop, `each ${index + 1}`)
      this.#itemNames.set(loop, this.#takeName(`item ${index + 1}`))
    })
  }

  isFlat (step: Step): boolean {
    return this.#flatLoops.has(findTopLevelStep(step))
  }

  /** Lists the steps that stand in the batch under a name of their own. A flat loop gives way to its calls. */
  listEntries (steps: readonly Step[]): Step[] {
    return steps.flatMap((step) => this.isFlat(step) ? listCalls([step]) : [step])
  }

  getName (step: Step): string {
    return this.#names.get(step) as string
  }

  getItemName (loop: Loop): string {
    return this.#itemNames.get(loop) as string
  }

  #canBeFlat (loop: Loop): boolean {
    const { source } = loop.list
    const hasPlainList = source.kind === 'call' || (source.kind === 'fan-out' && this.isFlat(source.loop))
    return hasPlainList && hasFlatContent(loop)
  }

  /** Errors and the server's log then use the caller's own words. A call that is returned whole has first choice. */
  #nameAfterKeys (shape: unknown): void {
    const returned = listReturnedRefs(shape, [])
    for (const wantedPath of ['', 'body']) {
      for (const [{ source, path }, keys] of returned) {
        const step = this.#findStep(source)
        if (step && keys.length > 0 && path.join() === wantedPath) this.#name(step, keys.join('.'))
      }
    }
  }

  #findStep (source: Source): Step | undefined {
    if (source.kind === 'fan-out') return this.isFlat(source.loop) ? source.call : source.loop
    if (source.kind === 'call' || source.kind === 'loop') return source
  }

  #name (step: Step, wanted: string): void {
    if (!this.#names.has(step)) this.#names.set(step, this.#takeName(wanted))
  }

  #takeName (wanted: string): string {
    let name = wanted
    while (this.#takenNames.has(name)) name += '_'
    this.#takenNames.add(name)
    return name
  }
}

/** Lists the sources in a call's own loop that the call reads. A flat call has room for only one, its `item`. */
export function listRowSources (call: Call): Source[] {
  const sources = listInputs(call.request).map(({ source }) => source)
  return [...new Set(sources.filter(({ scope }) => scope !== undefined))]
}

function hasFlatContent (loop: Loop): boolean {
  const isItemOrCall = ({ kind, scope }: Source): boolean => scope === loop && (kind === 'item' || kind === 'call')
  const isResult = ({ kind }: Source): boolean => kind === 'call' || kind === 'fan-out'
  const isReadable = ({ source }: ValueRef): boolean => source.scope ? isItemOrCall(source) : isResult(source)
  const fits = (step: Step): boolean => step.kind === 'loop'
    ? isItemOrCall(step.list.source) && hasFlatContent(step)
    : step.conditions.length === 0 && listInputs(step.request).every(isReadable) && listRowSources(step).length <= 1
  return loop.returnsCall === true && loop.conditions.length === 0 && loop.steps.every(fits)
}

/**
 * Flat calls are separate fan-outs. So `after` would wait for every item of the other call, a group would run them
 * call by call instead of item by item, and a pointer to the loop's status would see only one of them.
 */
function differsWhenFlat (loop: Loop): boolean {
  const calls = listCalls(loop.steps)
  if (calls.length === 1) return false
  if (loop.isStatusRead) return true
  // Later calls can point into the `results` of nested loops only if those are flat.
  if (loop.steps.some((step) => step.kind === 'loop')) return false
  return loop.group !== undefined || calls.some(({ request }) => request.after.some(({ source }) => source.scope))
}

function listLoops (steps: readonly Step[]): Loop[] {
  return steps.flatMap((step) => step.kind === 'loop' ? [step, ...listLoops(step.steps)] : [])
}

/** Lists each pending value of a shape with the keys that lead to it, and looks inside the result of `api.when`. */
function listReturnedRefs (shape: unknown, outerKeys: readonly string[]): Array<[ValueRef, string[]]> {
  const found: Array<[ValueRef, string[]]> = []
  mapPending(shape, (ref, keys) => {
    const { source, path } = ref
    const allKeys = [...outerKeys, ...keys]
    if (source.kind === 'branch' && path.length === 0) found.push(...listReturnedRefs(source.shape, allKeys))
    else found.push([ref, allKeys])
  })
  return found
}
