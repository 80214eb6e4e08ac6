// Generates programs with loops, conditions, failures and nulls, and runs them in two ways: as a pipeline, and one
// plain request after another. A program is a tree, whose leaves refer to earlier calls and items by a number.

import fc from 'fast-check'

const nodeId = fc.nat(7)
const reference = fc.nat(3)
const createArbitrary = (kind, fields) => fc.record({ kind: fc.constant(kind), ...fields }, { noNullPrototype: true })

const bodyPath = fc.constantFrom(['id'], ['next'], ['owner', 'id'], ['children', '0', 'id'], ['absent'])
const id = fc.oneof(
  createArbitrary('body', { call: reference, path: bodyPath }),
  createArbitrary('item', { item: reference, key: fc.constantFrom('id', 'next') })
)
const operand = fc.oneof(
  { weight: 2, arbitrary: id },
  createArbitrary('status', { call: reference }),
  createArbitrary('body', { call: reference, path: fc.constantFrom(['owner'], ['children'], ['children', 'length']) })
)
const test = fc.oneof(operand, createArbitrary('is', { operand, literal: fc.constantFrom(null, 0, 2, 200, 403, 404) }))
const condition = fc.oneof(test, createArbitrary('not', { operand: test }))
const method = fc.constantFrom('get', 'post')
const argument = fc.oneof(id, createArbitrary('literal', { value: nodeId }))

function createExpression (depth) {
  const leaf = fc.oneof(
    condition,
    createArbitrary('pluck', { call: reference, key: fc.constantFrom('id', 'next'), method }),
    createArbitrary('fanOut', { call: reference, key: fc.constantFrom('id', 'next'), method }),
    createArbitrary('readBranch', { condition, argument, method })
  )
  if (depth === 0) return leaf
  const inner = createExpression(depth - 1)
  return fc.oneof(
    leaf,
    { weight: 3, arbitrary: createArbitrary('call', { method, argument, after: fc.option(reference), rest: inner }) },
    { weight: 2, arbitrary: createArbitrary('each', { call: reference, rest: inner }) },
    { weight: 2, arbitrary: createArbitrary('when', { condition, rest: inner }) },
    createArbitrary('pair', { first: inner, second: inner })
  )
}

export const program = fc.record({ start: nodeId, expression: createExpression(4) })

/** Every program starts with one call, and an item outside any loop is that call's body. */
const pick = (list, number) => list.at(-1 - number % list.length)

export function runAsPipeline (api, { start, expression }) {
  const call = (method, id, after) => api[method]('/nodes/{id}', { path: { id }, after })

  function evaluate (node, scope) {
    const chosen = pick(scope.calls, node.call ?? 0)
    switch (node.kind) {
      case 'literal': return node.value
      case 'status': return chosen.status
      case 'body': return node.path.reduce((value, key) => value[key], chosen.body)
      case 'item': return pick(scope.items, node.item)[node.key]
      case 'is': return api.is(evaluate(node.operand, scope), node.literal)
      case 'not': return api.not(evaluate(node.operand, scope))
      case 'pair': return [evaluate(node.first, scope), evaluate(node.second, scope)]
      case 'when': return api.when(evaluate(node.condition, scope), () => evaluate(node.rest, scope))
      case 'each':
        return api.each(chosen.body.children, (item) =>
          ({ value: evaluate(node.rest, { ...scope, items: [...scope.items, item] }) }))
      case 'call': {
        const after = node.after === null ? [] : [pick(scope.calls, node.after)]
        const made = call(node.method, evaluate(node.argument, scope), after)
        return { name: made.body.name, rest: evaluate(node.rest, { ...scope, calls: [...scope.calls, made] }) }
      }
      case 'fanOut': {
        const { ok, results } = api.each(chosen.body.children, (item) => call(node.method, item[node.key]))
        return { ok, names: api.each(results, (result) => result.body.name) }
      }
      case 'pluck': {
        const ids = api.each(chosen.body.children, (item) => item[node.key])
        return (node.method === 'get' ? api.get('/ids', { query: { ids } }) : api.post('/ids', { body: ids })).body
      }
      case 'readBranch': {
        const branch = api.when(evaluate(node.condition, scope), () => call('get', evaluate(node.argument, scope)))
        return call(node.method, branch.body.id).body.name
      }
    }
  }

  const first = call('get', start)
  return evaluate(expression, { calls: [first], items: [first.body] })
}

/** Reading the body of a failed call is where plain code would throw, so nothing that depends on it runs. */
const FAILED = Symbol('failed')
const NOT_SENT = { status: 424, body: FAILED }

const readPath = (start, path) => start === FAILED ? FAILED : path.reduce((value, key) => value?.[key], start)
const holds = (value) => value !== FAILED && (Array.isArray(value) ? value.length > 0 : Boolean(value))
const show = (value) => value === FAILED ? undefined : value

/** Resolves to the program's value, and to the statuses of the calls that failed or could not be made. */
export async function runWithPlainRequests (app, { start, expression }) {
  const failures = []

  async function request (options) {
    const response = await app.inject(options)
    if (response.statusCode === 200) return { status: 200, body: response.json() }
    failures.push(response.statusCode)
    return { status: response.statusCode, body: FAILED }
  }

  async function call (method, id, prerequisite) {
    if (typeof id === 'number' && prerequisite?.body !== FAILED) return request({ method, url: `/nodes/${id}` })
    failures.push(NOT_SENT.status)
    return NOT_SENT
  }

  async function mapChildren ({ body }, visit) {
    if (body === FAILED) return
    const values = []
    for (const child of body.children) values.push(await visit(child))
    return values
  }

  async function evaluate (node, scope) {
    const chosen = pick(scope.calls, node.call ?? 0)
    const evaluateShown = async (inner, changes) => show(await evaluate(inner, { ...scope, ...changes }))
    switch (node.kind) {
      case 'literal': return node.value
      case 'status': return chosen.status
      case 'body': return readPath(chosen.body, node.path)
      case 'item': return readPath(pick(scope.items, node.item), [node.key])
      case 'is':
      case 'not': {
        const value = await evaluate(node.operand, scope)
        if (value === FAILED) return FAILED
        return node.kind === 'is' ? value === node.literal : !holds(value)
      }
      case 'pair': return [await evaluateShown(node.first), await evaluateShown(node.second)]
      case 'when': return holds(await evaluate(node.condition, scope)) ? evaluateShown(node.rest) : undefined
      case 'each':
        return mapChildren(chosen, async (item) =>
          ({ value: await evaluateShown(node.rest, { items: [...scope.items, item] }) }))
      case 'call': {
        const prerequisite = node.after === null ? undefined : pick(scope.calls, node.after)
        const made = await call(node.method, await evaluate(node.argument, scope), prerequisite)
        return { name: made.body.name, rest: await evaluateShown(node.rest, { calls: [...scope.calls, made] }) }
      }
      case 'fanOut': {
        const results = await mapChildren(chosen, (item) => call(node.method, item[node.key]))
        const ok = results?.every(({ status }) => status === 200) ?? false
        return { ok, names: results?.map(({ body }) => body.name) ?? [] }
      }
      case 'pluck': {
        const ids = await mapChildren(chosen, (item) => item[node.key])
        if (!ids) return
        if (node.method === 'post') return (await request({ method: 'POST', url: '/ids', payload: ids })).body
        const query = ids.filter((id) => id !== null).map((id) => `ids=${id}`).join('&')
        return query === '' ? undefined : (await request({ url: `/ids?${query}` })).body
      }
      case 'readBranch': {
        if (!holds(await evaluate(node.condition, scope))) return
        const branch = await call('get', await evaluate(node.argument, scope))
        return (await call(node.method, branch.body.id)).body.name
      }
    }
  }

  const first = await call('get', start)
  return { value: show(await evaluate(expression, { calls: [first], items: [first.body] })), failures }
}
