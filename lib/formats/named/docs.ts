import type { Format } from '../format.js'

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

export const namedRoutes: Format['routes'] = ({ envelope }) => {
  const response = {
    200: { description: 'What became of each call, by name', type: 'object', additionalProperties: envelope ? result : true }
  }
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
      response
    }
  }
}
