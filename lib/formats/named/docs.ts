import type { Format, FormatSettings, RouteDocs } from '../format.js'

const textByName = { type: 'object', additionalProperties: { type: 'string' } }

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
    dependsOn: { type: 'array', items: { type: 'string' } },
    use: textByName,
    each: { type: 'string', description: 'A JSON Pointer to an array in the results: one call is made for each item' },
    group: { type: 'string', description: 'Calls with the same group succeed or fail together' }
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
    cookiesDropped: { type: 'boolean' },
    fromRoute: { type: 'boolean' }
  }
}

const result = {
  ...itemResult,
  properties: {
    ...itemResult.properties,
    results: { type: 'array', items: itemResult, description: 'Of a call with "each", in item order' }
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

const resultsOf = ({ envelope }: FormatSettings): object =>
  ({ description: 'What became of each call, by name', type: 'object', additionalProperties: envelope ? result : true })

export function describeJobRoutes (settings: FormatSettings): { GET: RouteDocs, DELETE: RouteDocs } {
  return {
    GET: { summary: 'Check a job', response: { 200: resultsOf(settings), 202: progress } },
    DELETE: { summary: 'Cancel a job', response: { 202: progress } }
  }
}

export const describeBatchRoutes: Format['routes'] = (settings) => {
  const response = { 200: resultsOf(settings) }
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
      body: { type: 'object', additionalProperties: { anyOf: [{ type: 'string' }, call] } },
      response: { ...response, ...settings.jobs && { 202: progress } }
    }
  }
}
