// Makes api.d.mts as a user would: from route schemas, through @fastify/swagger and openapi-typescript.

import { writeFileSync } from 'node:fs'
import swagger from '@fastify/swagger'
import { Type } from '@sinclair/typebox'
import Fastify from 'fastify'
import openapiTypeScript, { astToString } from 'openapi-typescript'
import { shop } from '../../examples/shop.mjs'

const Line = Type.Object({ productId: Type.Integer() })
const Cart = Type.Object({ note: Type.Optional(Type.String()), lines: Type.Array(Line) })
const Profile = Type.Object({
  address: Type.Union([Type.Null(), Type.Object({ city: Type.String() })]),
  payment: Type.Union([
    Type.Object({ kind: Type.Literal('card'), digits: Type.String() }),
    Type.Object({ kind: Type.Literal('cash') })
  ]),
  friendIds: Type.Optional(Type.Array(Type.Integer()))
})
const requireText = (name) => Type.Object({ [name]: Type.String() })
const png = { content: { 'image/png': { schema: { type: 'string', format: 'binary' } } } }

const app = Fastify()
await app.register(swagger, { openapi: {} })
await app.register(shop)
for (const [method, url, schema] of [
  ['GET', '/bare/:name', undefined],
  ['GET', '/carts', { response: { '2xx': Type.Array(Cart), '4xx': requireText('reason') } }],
  ['PUT', '/cart', { body: Cart, response: { default: Cart } }],
  ['DELETE', '/cart', { response: { 204: { type: 'null' } } }],
  ['GET', '/search', { querystring: requireText('q'), headers: requireText('if-match') }],
  ['GET', '/profile', { response: { 200: Profile } }],
  ['GET', '/logo', { response: { 200: png } }]
]) app.route({ method, url, schema, handler () {} })
await app.ready()

writeFileSync(new URL('api.d.mts', import.meta.url), astToString(await openapiTypeScript(app.swagger())))
