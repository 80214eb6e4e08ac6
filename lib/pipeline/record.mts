// Runs the caller's function once, with an `api` that notes each call in a plan instead of making it.

import type { Api } from '../../types/pipeline.mjs'
import type { UntypedRequest } from '../../types/pipeline-routes.mjs'
import { fail, NOT_A_VALUE, NOT_ASYNC } from './misuse.mjs'
import { createPending, getAtPath, getRef, mapPending, runStates } from './pending.mjs'
import { isWholeCall } from './plan.mjs'
import type { Call, Comparison, FanOut, Loop, ValueRef, Plan, RunState, Source, Step } from './plan.mjs'
import { readRequest } from './request.mjs'

type Callback = (value?: unknown) => unknown

/** The public types describe pending values member by member, which no type of a proxy can. */
export type UntypedApi = Record<keyof Api, (...args: never[]) => unknown>

const RESULT_MEMBERS = ['ok', 'status', 'headers', 'body', 'results', 'skipped']
const FAN_OUT_MEMBERS = ['ok', 'status', 'results']

export function recordPlan (write: (api: UntypedApi) => unknown): Plan {
  return new Recorder().record(write)
}

class Recorder {
  readonly #topLevelSteps: Step[] = []
  readonly #comparisons: Comparison[] = []
  readonly #state: RunState = { isSent: false, hasAsyncHelper: false }
  /** A source that was made inside `api.when` exists only where that condition is known to hold. */
  readonly #requiredConditions = new Map<Source, ValueRef | undefined>()
  #knownConditions: readonly ValueRef[] = []
  #scope: Loop | undefined
  #conditions: readonly ValueRef[] = []
  #group: string | undefined
  #groupCount = 0
  #isFinished = false

  record (write: (api: UntypedApi) => unknown): Plan {
    const createCaller = (method: string): UntypedApi['get'] =>
      limitArguments(method.toLowerCase(), 2, this.#call.bind(this, method))
    const api: UntypedApi = {
      get: createCaller('GET'),
      post: createCaller('POST'),
      put: createCaller('PUT'),
      patch: createCaller('PATCH'),
      delete: createCaller('DELETE'),
      each: limitArguments('each', 2, this.#each.bind(this)),
      when: limitArguments('when', 2, this.#when.bind(this)),
      is: limitArguments('is', 2, this.#is.bind(this)),
      not: limitArguments('not', 1, this.#not.bind(this)),
      atomic: limitArguments('atomic', 1, this.#atomic.bind(this))
    }
    try {
      const shape = this.#captureShape(assertSync(write(api)))
      for (const promise of listPromises(shape)) this.#watchForPending(promise)
      return { steps: this.#topLevelSteps, shape, comparisons: this.#comparisons, state: this.#state }
    } finally {
      this.#isFinished = true
    }
  }

  get #steps (): Step[] {
    return this.#scope?.steps ?? this.#topLevelSteps
  }

  get #schedule (): Pick<Step, 'scope' | 'conditions' | 'group'> {
    if (this.#isFinished) {
      this.#state.hasAsyncHelper = true
      fail(NOT_ASYNC)
    }
    return { scope: this.#scope, conditions: this.#conditions, group: this.#group }
  }

  #call (method: string, url: string, given: UntypedRequest = {}): object {
    const request = readRequest(url, given, (value) => this.#findRef(value))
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

    const returned = getRef(loop.shape)
    const returnedCall = returned && isWholeCall(returned) ? returned.source : undefined
    if (loop.shape === undefined || (returnedCall && returnedCall.scope !== loop)) {
      fail('In api.each, the function must return a call that it makes, or a value')
    }
    // Version 0.1 accepted a function with more parameters if it returns a call, such as a helper with options.
    if (!returnedCall && writeItem.length > 1) fail('api.each runs its function once, so it passes no index')
    if (!returnedCall) return this.#createPending(loop)
    loop.returnsCall = true
    return this.#createPending(viewFromOutside(returnedCall, loop))
  }

  #when (given: unknown, writeBranch: Callback): object {
    const condition = this.#findValue(given) ?? fail('api.when takes a pending value. For any other, write if')
    const { scope, conditions } = this.#schedule
    const firstStep = this.#steps.length
    const outerKnownConditions = this.#knownConditions
    const unwrapped = unwrapBranches(given)
    const knownConditions = [...outerKnownConditions, ...unwrapped.knownConditions, condition]

    let shape: unknown
    this.#conditions = [...conditions, condition]
    this.#knownConditions = knownConditions
    try {
      shape = this.#runCallback(writeBranch, unwrapped.content)
    } finally {
      this.#conditions = conditions
      this.#knownConditions = outerKnownConditions
    }

    const steps = this.#steps.slice(firstStep)
    if (shape === undefined && steps.length === 0) {
      fail('The function of api.when always runs, so it cannot set variables. Make a call in it, or return a value')
    }
    return this.#createPending({ kind: 'branch', scope, condition, shape, steps, knownConditions })
  }

  #is (given: unknown, literal: Comparison['literal']): object {
    const operand = this.#findValue(given) ?? fail('api.is takes a pending value first')
    if (literal !== null && !['string', 'boolean'].includes(typeof literal) && !Number.isFinite(literal)) {
      fail('api.is compares with text, a number, a boolean or null')
    }
    if (typeof literal === 'number' && Math.abs(literal) > Number.MAX_SAFE_INTEGER) {
      fail('api.is cannot compare with a number this large, because JavaScript rounds it. Send it as text')
    }
    const comparison: Comparison = { kind: 'comparison', scope: this.#scope, operand, literal }
    this.#comparisons.push(comparison)
    return this.#createPending(comparison)
  }

  #not (given: unknown): object {
    const operand = this.#findValue(given) ?? fail('api.not takes a pending value. For any other, write !')
    if (readsBranch(operand)) fail('api.not cannot take the result of api.when. Negate the condition of that api.when')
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
    runStates.set(source, this.#state)
    this.#requiredConditions.set(source, this.#knownConditions.at(-1))
    return createPending({ source, path: [] })
  }

  /** Runs the function of a loop or a branch. A promise in its result is the trace of an async helper. */
  #runCallback (callback: Callback, value: unknown): unknown {
    const returned = callback(value)
    const promises = listPromises(returned)
    if (promises.length > 0) assertSync(Promise.all(promises))
    return this.#captureShape(returned)
  }

  /** The result of `run` may hold a promise of the caller's own, but not one that an async helper made. */
  #watchForPending (promise: Promise<unknown>): void {
    promise.then((value) => mapPending(value, () => { this.#state.hasAsyncHelper = true })).catch(() => {})
  }

  /** Copies a returned value, and checks each pending value in it while its scope is still known. */
  #captureShape (returned: unknown): unknown {
    return mapPending(returned, (ref) => createPending(this.#checkScope(ref)), assertNoHiddenPending)
  }

  #findRef (value: unknown): ValueRef | undefined {
    const ref = getRef(value)
    return ref && this.#checkScope(ref)
  }

  #findValue (value: unknown): ValueRef | undefined {
    const ref = this.#findRef(value)
    return ref && isWholeCall(ref) ? fail(NOT_A_VALUE) : ref
  }

  /** A value that has left its loop through a variable is of no use, except that a call then reads as a fan-out. */
  #checkScope (ref: ValueRef): ValueRef {
    let { source } = ref
    const [member] = ref.path
    if (runStates.get(source) !== this.#state) fail('A pending value belongs to its own run')
    const required = this.#requiredConditions.get(source)
    if (required && !this.#knownConditions.includes(required)) {
      fail('A value from inside api.when is used outside it. Make its call earlier, or return it from api.when')
    }
    if ((source.kind === 'call' || source.kind === 'fan-out') && member && !RESULT_MEMBERS.includes(member)) {
      fail(`A call has no "${member}". Write .body.${member}`)
    }
    while (source.scope && !this.#isOpen(source.scope)) {
      if ((source.kind !== 'call' && source.kind !== 'fan-out') || (member && !FAN_OUT_MEMBERS.includes(member))) {
        fail('A value from inside api.each is used outside it. Return it from the function of api.each')
      }
      source = viewFromOutside(source, source.scope)
      runStates.set(source, this.#state)
    }
    if (source.kind === 'fan-out' && member === 'status') source.loop.isStatusRead = true
    return { source, path: ref.path }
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
function unwrapBranches (value: unknown): { content: unknown, knownConditions: ValueRef[] } {
  const ref = getRef(value)
  if (ref?.source.kind !== 'branch') return { content: value, knownConditions: [] }
  const { content, knownConditions } = unwrapBranches(getAtPath(ref.source.shape, ref.path))
  return { content, knownConditions: [...ref.source.knownConditions, ...knownConditions] }
}

/** The server skips whatever reads a branch that was not taken, where `!` in plain code would give true. */
function readsBranch ({ source }: ValueRef): boolean {
  return source.kind === 'comparison' ? readsBranch(source.operand) : source.kind === 'branch'
}

/** An extra argument, such as an else branch for `api.when`, would otherwise be ignored. */
function limitArguments (name: string, limit: number, method: UntypedApi['get']): UntypedApi['get'] {
  return (...args) => args.length > limit ? fail(`api.${name} has too many arguments`) : method(...args)
}

function listPromises (shape: unknown): Array<Promise<unknown>> {
  const promises: Array<Promise<unknown>> = []
  mapPending(shape, () => {}, (leaf) => { if (leaf instanceof Promise) promises.push(leaf) })
  return promises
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
