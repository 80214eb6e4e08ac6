import type { Format, FormatSettings, RouteDocs } from '../format.js'

const textByName = { type: 'object', additionalProperties: { type: 'string' } }

const orderFields = {
  dependsOn: { type: 'array', items: { type: 'string' } },
  when: {
    description: 'The call is skipped unless this condition, or each of this list, holds. A condition is a JSON ' +
      'Pointer, { "value": pointer, "is": literal } or { "not": condition }'
  },
  each: { type: 'string', description: 'A JSON Pointer to an array in the results: one call is made for each item' },
  as: { type: 'string', description: 'The name by which pointers read the item. It is "item" by default' },
  group: { type: 'string', description: 'Calls with the same group succeed or fail together' }
}

const call = {
  type: 'object',
  required: ['url'],
  additionalProperties: false,
  properties: {
    url: { type: 'string' },
    method: { type: 'string', default: 'GET' },
    headers: textByName,
    body: {},
    encoding: { type: 'string', enum: ['base64'] },
    use: textByName,
    select: {
      type: 'array',
      items: { type: 'string' },
      description: 'JSON Pointers into the result. A 2xx result then has its status and only these parts'
    },
    ...orderFields
  }
}

// A schema that is added to a route cannot refer to itself, so the inner levels are described in words.
const fanOut = {
  type: 'object',
  required: ['each', 'calls'],
  additionalProperties: false,
  properties: {
    calls: { type: 'object', additionalProperties: true, description: 'The named calls to run for each item' },
    ...orderFields
  }
}

const itemResult = {
  type: 'object',
  required: ['status', 'headers'],
  properties: {
    status: { type: 'integer' },
    headers: textByName,
    encoding: { type: 'string', enum: ['base64', 'text'] },
    body: {},
    skipped: { type: 'boolean' },
    cookiesDropped: { type: 'boolean' },
    fromRoute: { type: 'boolean' }
  }
}

const result = {
  ...itemResult,
  properties: {
    ...itemResult.properties,
    results: { type: 'array', items: itemResult, description: 'The results of a call with "each", in item order' },
    rows: {
      type: 'array',
      items: { type: 'object', additionalProperties: true },
      description: 'The results of a fan-out with "calls": one object of results by name for each item'
    }
  }
}

const progress = {
  description: 'The job, and how many of its calls have ended',
  type: 'object',
  required: ['id', 'state', 'ended', 'total'],
  properties: {
    id: { type: 'string' },
    state: { type: 'string', enum: ['running', 'ended'] },
    ended: { type: 'integer' },
    total: { type: 'integer' }
  }
}

const describeResults = ({ envelope }: FormatSettings): object =>
  ({ description: 'The result of each call, by name', type: 'object', additionalProperties: envelope ? result : true })

export function describeJobRoutes (settings: FormatSettings): { GET: RouteDocs, DELETE: RouteDocs } {
  return {
    GET: { summary: 'Check a job', response: { 200: describeResults(settings), 202: progress } },
    DELETE: { summary: 'Cancel a job', response: { 202: progress } }
  }
}

export const describeBatchRoutes: Format['routes'] = (settings) => {
  const response = { 200: describeResults(settings) }
  return {
    GET: {
      summary: 'Run several GET calls, each given in the query as name=path',
      // Without `properties`, @fastify/swagger takes the schema's own keywords for parameters.
      querystring: { ...textByName, properties: {} },
      response
    },
    POST: {
      summary: 'Run several named calls',
      consumes: ['application/json'],
      body: { type: 'object', additionalProperties: { anyOf: [{ type: 'string' }, call, fanOut] } },
      response: { ...response, ...settings.jobs && { 202: progress } }
    }
  }
}
