// Makes api.d.mts as a user would: from route schemas, through @fastify/swagger and openapi-typescript.

import { writeFileSync } from 'node:fs'
import swagger from '@fastify/swagger'
import Fastify from 'fastify'
import openapiTypeScript, { astToString } from 'openapi-typescript'
import { shop } from '../../examples/shop.mjs'

const string = { type: 'string' }
const objectOf = (properties, required = Object.keys(properties)) => ({ type: 'object', required, properties })
const arrayOf = (items) => ({ type: 'array', items })
const cart = objectOf({ note: string, lines: arrayOf(objectOf({ productId: { type: 'integer' } })) }, ['lines'])
const png = { content: { 'image/png': { schema: { type: 'string', format: 'binary' } } } }

const app = Fastify()
await app.register(swagger, { openapi: {} })
await app.register(shop)
for (const [method, url, schema] of [
  ['GET', '/bare/:name', undefined],
  ['GET', '/carts', { response: { '2xx': arrayOf(cart), '4xx': objectOf({ reason: string }) } }],
  ['PUT', '/cart', { body: cart, response: { default: cart } }],
  ['DELETE', '/cart', { response: { 204: { type: 'null' } } }],
  ['GET', '/search', { querystring: objectOf({ q: string }), headers: objectOf({ 'if-match': string }) }],
  ['GET', '/logo', { response: { 200: png } }]
]) app.route({ method, url, schema, handler () {} })
await app.ready()

writeFileSync(new URL('api.d.mts', import.meta.url), astToString(await openapiTypeScript(app.swagger())))
