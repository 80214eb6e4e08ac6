// Writes a plan as a batch in the named format.

import type { PipelineOptions } from '../../types/pipeline.mjs'
import type { BatchCondition } from '../../types/wire.js'
import { Layout, listRowSources } from './layout.mjs'
import { fail, NOT_A_VALUE } from './misuse.mjs'
import { getAtPath, getRef } from './pending.mjs'
import { formatPointer, type Call, type Loop, type ValueRef, type Plan, type Source, type Step } from './plan.mjs'
import { Locator } from './pointers.mjs'
import type { QueryParameter } from './request.mjs'
import { planSelections } from './trace.mjs'

export interface WriteOptions extends Pick<PipelineOptions, 'queryArrays'> {
  /** Leaves out `select`, and makes every loop flat that can be, for a server of version 0.1. */
  readonly isForOldServer: boolean
}

interface Entry {
  readonly step: Step
  readonly fields: Record<string, unknown>
  /** The entries of a loop's `calls`. */
  readonly rowEntries?: readonly Entry[]
}

/** A pending value as `use` takes it. */
interface WirePointer {
  readonly pointer: string
  readonly isPlucked?: boolean
}

/** The constructor throws for whatever the server could not run as it is written. */
export class WrittenBatch {
  readonly layout: Layout
  /** The batch has rows, conditions or references that a server of version 0.1 does not know. */
  needsNewServer = false
  readonly #findSelection: (call: Call) => string[] | undefined
  readonly #entries: readonly Entry[]

  constructor (plan: Plan, private readonly options: WriteOptions) {
    this.layout = new Layout(plan, options.isForOldServer)
    this.#findSelection = options.isForOldServer ? () => undefined : planSelections(plan.shape)
    this.#entries = this.#writeSteps(plan.steps)
  }

  get names (): string[] {
    return this.#entries.map(({ step }) => this.layout.getName(step))
  }

  /** The same plan always gives the same text, which the key of a job relies on. */
  stringify (): Promise<string> {
    return this.#stringifyEntries(this.#entries)
  }

  /** The object is joined by hand, because `JSON.stringify` would move a name such as "2" to the front. */
  async #stringifyEntries (entries: readonly Entry[]): Promise<string> {
    const members = await Promise.all(entries.map(async (entry) => {
      const fields = JSON.stringify(await addBytes(entry))
      const json = entry.rowEntries
        ? `${fields.slice(0, -1)},"calls":${await this.#stringifyEntries(entry.rowEntries)}}`
        : fields
      return `${JSON.stringify(this.layout.getName(entry.step))}:${json}`
    }))
    return `{${members.join(',')}}`
  }

  #writeSteps (steps: readonly Step[]): Entry[] {
    return this.layout.listEntries(steps).map((step) => {
      const locator = new Locator(this.layout)
      const entry = step.kind === 'call' ? this.#writeCall(step, locator) : this.#writeLoop(step, locator)
      // A step in a row belongs to the group of its top-level loop.
      if (!step.scope || this.layout.isFlat(step)) entry.fields.group = step.group
      entry.fields.when = this.#writeConditions(step, locator)
      return entry
    })
  }

  #writeLoop (loop: Loop, locator: Locator): Entry {
    this.needsNewServer = true
    const fields = { each: locator.format(locator.locateList(loop)), as: this.layout.getItemName(loop) }
    return { step: loop, fields, rowEntries: this.#writeSteps(loop.steps) }
  }

  #writeCall (call: Call, locator: Locator): Entry {
    const isFlat = this.layout.isFlat(call)
    const refer = (ref: ValueRef): WirePointer => {
      if (isFlat && ref.source.scope) return { pointer: `item${formatPointer(checkFlatPath(ref))}` }
      const location = locator.locate(ref)
      if (location.isPlucked) this.needsNewServer = true
      return { pointer: locator.format(location), isPlucked: location.isPlucked }
    }

    const use: Record<string, string> = {}
    const url = this.#writeUrl(call, use, refer)
    const headers = new Map<string, string>()
    for (const [name, value] of call.request.headers) {
      if (typeof value === 'string') headers.set(name, value)
      else use[formatPointer(['headers', name])] = refer(value).pointer
    }
    for (const [pointer, ref] of call.request.body.refs) use[pointer] = refer(ref).pointer

    const awaited = this.layout.listEntries(call.request.after.flatMap(listAwaitedSteps))
    const fields = {
      method: call.method,
      url,
      headers: headers.size > 0 ? Object.fromEntries(headers) : undefined,
      body: call.request.body.json,
      use: Object.keys(use).length > 0 ? use : undefined,
      each: isFlat ? this.#writeFlatList(call.scope as Loop, listRowSources(call)[0]) : undefined,
      dependsOn: awaited.length > 0 ? awaited.map((step) => this.layout.getName(step)) : undefined,
      select: this.#findSelection(call)
    }
    return { step: call, fields }
  }

  /** Returns the URL with a numbered placeholder for each pending value, which it adds to `use`. */
  #writeUrl ({ request }: Call, use: Record<string, string>, refer: (ref: ValueRef) => WirePointer): string {
    let placeholderCount = 0
    const addPlaceholder = ({ pointer }: WirePointer): string => {
      const placeholder = `{${++placeholderCount}}`
      use[placeholder] = pointer
      return placeholder
    }
    const writeParameter = ({ name, value, isElement }: QueryParameter): string[] => {
      if (typeof value === 'string') return [`${encodeURIComponent(name)}=${encodeURIComponent(value)}`]
      const target = refer(value)
      if (target.isPlucked && isElement) fail(`Pass the result of api.each as the whole value of "${name}"`)
      const repeats = target.isPlucked || (this.options.queryArrays === 'repeat' && !isElement)
      if (!repeats) return [`${encodeURIComponent(name)}=${addPlaceholder(target)}`]
      this.needsNewServer = true
      use[formatPointer(['query', name])] = target.pointer
      return []
    }

    const url = request.url.map((part) => typeof part === 'string' ? part : addPlaceholder(refer(part))).join('')
    const query = request.query.flatMap(writeParameter).join('&')
    return query === '' ? url : `${url}${url.includes('?') ? '&' : '?'}${query}`
  }

  /** A flat call goes over the results of the call that it reads, or else over its loop's items. */
  #writeFlatList (loop: Loop, rowSource: Source | undefined): string {
    if (rowSource?.kind === 'call') return formatPointer([this.layout.getName(rowSource), 'results'])
    const { scope, list } = loop
    if (scope) return `${this.#writeFlatList(scope, list.source)}/*${formatPointer(list.path)}`
    const locator = new Locator(this.layout)
    return locator.format(locator.locate(list))
  }

  #writeConditions (step: Step, locator: Locator): BatchCondition[] | undefined {
    const conditions = [...step.conditions, ...locator.guards].flatMap((ref) => locator.writeCondition(ref))
    if (conditions.length === 0) return
    this.needsNewServer = true
    return [...new Map(conditions.map((condition) => [JSON.stringify(condition), condition])).values()]
  }
}

function checkFlatPath ({ source, path }: ValueRef): readonly string[] {
  return source.kind === 'call' && path.length === 0 ? fail(NOT_A_VALUE) : path
}

function listAwaitedSteps ({ source, path }: ValueRef): readonly Step[] {
  if (source.kind === 'branch' && path.length > 0) {
    const member = getRef(getAtPath(source.shape, path))
    if (member) return listAwaitedSteps(member)
  } else if (path.length === 0) {
    if (source.kind === 'call') return [source]
    if (source.kind === 'fan-out') return [source.loop]
    if (source.kind === 'loop' && source.steps.length > 0) return [source]
    if (source.kind === 'branch' && source.steps.length > 0) return source.steps
  }
  fail('"after" takes calls, or an api.each or api.when that makes some')
}

async function addBytes ({ step, fields }: Entry): Promise<Entry['fields']> {
  if (step.kind !== 'call' || !step.request.body.bytes) return fields
  const { base64, contentType } = await step.request.body.bytes
  const headers = { 'content-type': contentType, ...fields.headers as object }
  return { ...fields, headers, encoding: 'base64', body: base64 }
}
