import { fail, pendingAt, placeOf, stepsOf, type Draft, type Loop, type Place, type Pointer } from './pending.mjs'
import { withBytes, writeRequest, type CallRequest } from './request.mjs'

export interface Written {
  readonly drafts: readonly Draft[]
  readonly returned: unknown
}

/** A pointer as `use` takes it and, if it starts at an item, the list that the item is from. */
interface Reading extends Pointer {
  readonly list?: Pointer
}

const METHODS = ['get', 'post', 'put', 'patch', 'delete']
const NOT_ASYNC = 'A function that makes calls cannot be async. Pass pending values, and await run()'

const pointerOf = (spell: () => string): Pointer => ({ toJSON: spell })
const inResult = (draft: Draft, path: readonly string[]): Pointer =>
  pointerOf(() => stepsOf([draft.name as string, ...path]))

/** Runs the caller's function, and notes the calls that it makes. */
export function writeBatch (write: (api: object) => unknown): Written {
  const drafts: Draft[] = []
  let loop: Loop | undefined
  let group: string | undefined
  let isOver = false

  /** Where a call stands among this run's, or -1 for anything else. */
  function indexOf (call: unknown): number {
    const place = placeOf(call)
    return place?.path.length ? -1 : drafts.indexOf(place?.root as Draft)
  }

  /** Within a loop, a call of that loop stands for its result at the same index. */
  function read ({ root, path }: Place): Reading {
    const ofItem = pointerOf(() => `item${stepsOf(path)}`)
    if (root === loop) return { ...ofItem, list: loop.list }
    if (!('loop' in root) || !drafts.includes(root) || (root.loop !== loop && root.loop?.open)) {
      fail('A pending value belongs to its own run, and an item to the innermost api.each')
    }
    if (!path.length) fail('A call is no value. Pass its .body')
    return loop && root.loop === loop ? { ...ofItem, list: inResult(root, ['results']) } : inResult(root, path)
  }

  function call (method: string, url: string, request: CallRequest = {}): object {
    if (isOver) fail(NOT_ASYNC)
    let each = loop?.list
    let itemRoot: Place['root'] | undefined
    const written = writeRequest(url, request, (place) => {
      const reading = read(place)
      if (reading.list) {
        if ((itemRoot ??= place.root) !== place.root) fail('In api.each, a call reads the item or one other call')
        each = reading.list
      }
      return reading
    })
    const awaited = request.after?.map((other) => drafts[indexOf(other)] ?? fail('"after" takes calls'))
    const dependsOn = awaited?.map((other) => pointerOf(() => other.name as string))
    const more = { method, each, group, dependsOn }
    const draft = { loop, fields: withBytes(written).then((fields) => ({ ...fields, ...more })) }
    drafts.push(draft)
    return pendingAt(draft)
  }

  function each (list: unknown, writeItem: (item: object) => unknown): unknown {
    const place = placeOf(list) ?? fail('api.each takes a pending array. Else write list.map')
    const reading = read(place)
    const outer = loop
    if (outer && !reading.list) fail('An api.each in another must go over a part of its item')
    const flattened = pointerOf(() => `${reading.list?.toJSON()}/*${stepsOf(place.path)}`)
    const own = loop = { list: outer ? flattened : reading, open: true as boolean }
    const before = drafts.length
    try {
      const made = writeItem(pendingAt(own))
      return indexOf(made) >= before ? made : fail('In api.each, the function must return a call')
    } finally {
      own.open = false
      loop = outer
    }
  }

  /** One inside another joins it. */
  function atomic (writeGroup: () => unknown): unknown {
    if (loop && !group) fail('Write api.atomic around api.each')
    const outer = group
    group ??= `group ${drafts.length + 1}`
    try {
      return atOnce(writeGroup())
    } finally {
      group = outer
    }
  }

  const callers = METHODS.map((method) => [method, call.bind(null, method.toUpperCase())])
  try {
    return { drafts, returned: atOnce(write({ ...Object.fromEntries(callers), each, atomic })) }
  } finally {
    isOver = true
  }
}

function atOnce (returned: unknown): unknown {
  if (placeOf(returned) || !(returned instanceof Promise)) return returned
  returned.catch(() => {})
  fail(NOT_ASYNC)
}
