// Runs the caller's function once, with an `api` that notes each call in a plan instead of making it.

import type { Api } from '../../types/pipeline.mjs'
import type { UntypedRequest } from '../../types/pipeline-routes.mjs'
import { fail } from './misuse.mjs'
import { createPending, descend, getPlace, mapPending } from './pending.mjs'
import { isWholeCall } from './plan.mjs'
import type { Call, Comparison, FanOut, Loop, Place, Plan, Source, Step } from './plan.mjs'
import { readRequest } from './request.mjs'

type Callback = (value?: unknown) => unknown

/** The public types describe pending values member by member, which no type of a proxy can. */
export type UntypedApi = Record<keyof Api, (...args: never[]) => unknown>

const NOT_ASYNC = 'A function that makes calls cannot be async. Pass pending values, and await run()'
const FAN_OUT_MEMBERS = ['ok', 'status', 'results']

export function recordPlan (write: (api: UntypedApi) => unknown): Plan {
  return new Recorder().record(write)
}

class Recorder {
  readonly #topLevelSteps: Step[] = []
  readonly #comparisons: Comparison[] = []
  readonly #ownSources = new Set<Source>()
  #scope: Loop | undefined
  #conditions: readonly Place[] = []
  #group: string | undefined
  #groupCount = 0
  #isFinished = false

  record (write: (api: UntypedApi) => unknown): Plan {
    const createCaller = (method: string) => (url: string, request?: UntypedRequest) => this.#call(method, url, request)
    const api: UntypedApi = {
      get: createCaller('GET'),
      post: createCaller('POST'),
      put: createCaller('PUT'),
      patch: createCaller('PATCH'),
      delete: createCaller('DELETE'),
      each: this.#each.bind(this),
      when: this.#when.bind(this),
      is: this.#is.bind(this),
      not: this.#not.bind(this),
      atomic: this.#atomic.bind(this)
    }
    try {
      const shape = this.#captureShape(assertSync(write(api)))
      return { steps: this.#topLevelSteps, shape, comparisons: this.#comparisons }
    } finally {
      this.#isFinished = true
    }
  }

  get #steps (): Step[] {
    return this.#scope?.steps ?? this.#topLevelSteps
  }

  get #schedule (): Pick<Step, 'scope' | 'conditions' | 'group'> {
    if (this.#isFinished) fail(NOT_ASYNC)
    return { scope: this.#scope, conditions: this.#conditions, group: this.#group }
  }

  #call (method: string, url: string, given: UntypedRequest = {}): object {
    const request = readRequest(url, given, (value) => this.#findPlace(value))
    const call: Call = { kind: 'call', ...this.#schedule, method, request }
    this.#steps.push(call)
    return this.#createPending(call)
  }

  #each (given: unknown, writeItem: Callback): object {
    const list = this.#findValue(given) ?? fail('api.each takes a pending array. Else write list.map')
    const loop: Loop = { kind: 'loop', ...this.#schedule, list, steps: [] }
    this.#scope = loop
    this.#conditions = []
    try {
      loop.shape = this.#runCallback(writeItem, this.#createPending({ kind: 'item', scope: loop }))
    } finally {
      this.#scope = loop.scope
      this.#conditions = loop.conditions
    }
    if (loop.steps.length > 0) this.#steps.push(loop)

    const returned = getPlace(loop.shape)
    const returnedCall = returned && isWholeCall(returned) ? returned.source : undefined
    if (loop.shape === undefined || (returnedCall && returnedCall.scope !== loop)) {
      fail('In api.each, the function must return a call that it makes, or a value')
    }
    if (!returnedCall) return this.#createPending(loop)
    loop.returnsCall = true
    return this.#createPending(viewFromOutside(returnedCall, loop))
  }

  #when (given: unknown, writeBranch: Callback): object {
    const condition = this.#findValue(given) ?? fail('api.when takes a pending value. For any other, write if')
    const { scope, conditions } = this.#schedule
    const firstStep = this.#steps.length
    this.#conditions = [...conditions, condition]
    try {
      const shape = this.#runCallback(writeBranch, unwrapBranches(given))
      return this.#createPending({ kind: 'branch', scope, condition, shape, steps: this.#steps.slice(firstStep) })
    } finally {
      this.#conditions = conditions
    }
  }

  #is (given: unknown, literal: Comparison['literal']): object {
    const operand = this.#findValue(given) ?? fail('api.is takes a pending value first')
    if (literal !== null && !['string', 'boolean'].includes(typeof literal) && !Number.isFinite(literal)) {
      fail('api.is compares with text, a number, a boolean or null')
    }
    const comparison: Comparison = { kind: 'comparison', scope: this.#scope, operand, literal }
    this.#comparisons.push(comparison)
    return this.#createPending(comparison)
  }

  #not (given: unknown): object {
    const operand = this.#findValue(given) ?? fail('api.not takes a pending value. For any other, write !')
    return this.#createPending({ kind: 'negation', scope: this.#scope, operand })
  }

  /** An `api.atomic` inside another joins the outer group. */
  #atomic (writeGroup: Callback): unknown {
    const { scope, group } = this.#schedule
    if (scope && !group) fail('Write api.atomic around api.each')
    this.#group ??= `group ${++this.#groupCount}`
    try {
      return assertSync(writeGroup())
    } finally {
      this.#group = group
    }
  }

  #createPending (source: Source): object {
    this.#ownSources.add(source)
    return createPending({ source, path: [] })
  }

  /** Runs the function of a loop or a branch. A promise in its result is the trace of an async helper. */
  #runCallback (callback: Callback, value: unknown): unknown {
    const returned = callback(value)
    const promises: Array<Promise<unknown>> = []
    mapPending(returned, () => {}, (leaf) => { if (leaf instanceof Promise) promises.push(leaf) })
    if (promises.length > 0) assertSync(Promise.all(promises))
    return this.#captureShape(returned)
  }

  /** Copies a returned value, and checks each pending value in it while its scope is still known. */
  #captureShape (returned: unknown): unknown {
    return mapPending(returned, (place) => createPending(this.#checkScope(place)), assertNoHiddenPending)
  }

  #findPlace (value: unknown): Place | undefined {
    const place = getPlace(value)
    return place && this.#checkScope(place)
  }

  #findValue (value: unknown): Place | undefined {
    const place = this.#findPlace(value)
    return place && isWholeCall(place) ? fail('A call is no value. Pass its .body') : place
  }

  /** A value that has left its loop through a variable is of no use, except that a call then reads as a fan-out. */
  #checkScope (place: Place): Place {
    let { source } = place
    const [member] = place.path
    if (!this.#ownSources.has(source)) fail('A pending value belongs to its own run')
    while (source.scope && !this.#isOpen(source.scope)) {
      if ((source.kind !== 'call' && source.kind !== 'fan-out') || (member && !FAN_OUT_MEMBERS.includes(member))) {
        fail('A value from inside api.each is used outside it. Return it from the function of api.each')
      }
      source = viewFromOutside(source, source.scope)
      this.#ownSources.add(source)
    }
    if (source.kind === 'fan-out' && member === 'status') source.loop.isStatusRead = true
    return { source, path: place.path }
  }

  #isOpen (loop: Loop): boolean {
    for (let scope = this.#scope; scope; scope = scope.scope) {
      if (scope === loop) return true
    }
    return false
  }
}

function viewFromOutside (source: Call | FanOut, loop: Loop): FanOut {
  return { kind: 'fan-out', scope: loop.scope, loop, call: source.kind === 'call' ? source : source.call }
}

/** Inside `api.when(result, fn)`, the result of an earlier `api.when` is known to exist, so `fn` gets its content. */
function unwrapBranches (condition: unknown): unknown {
  const place = getPlace(condition)
  return place?.source.kind === 'branch' ? unwrapBranches(descend(place.source.shape, place.path)) : condition
}

function assertSync (returned: unknown): unknown {
  if (!(returned instanceof Promise)) return returned
  // The promise is likely to reject too, and the caller needs only one error.
  returned.catch(() => {})
  fail(NOT_ASYNC)
}

/** Only arrays and ordinary objects are filled in, so a pending value anywhere else would be handed back as it is. */
function assertNoHiddenPending (leaf: unknown): void {
  if (typeof leaf !== 'object' || leaf === null || ArrayBuffer.isView(leaf)) return
  const content = leaf instanceof Map || leaf instanceof Set ? [...leaf] : Object.values(leaf)
  mapPending(content, () => fail('Return pending values in arrays and plain objects'))
}
