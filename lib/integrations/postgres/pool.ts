// Every change that the adapter makes to objects of other packages is in this file. pg has no hook for lending out a
// different client, so the methods are replaced on the instances. test/postgres/pool.test.mjs has a test for each.

import type { FastifyInstance } from 'fastify'
import type { Pool, PoolClient } from 'pg'
import { getGroupContext, runInGroupContext } from '../../dispatch/transaction/group-context.js'
import type { GroupClient } from './group-client.js'
import type { GroupConnection } from './group-connection.js'

type AnyFunction = (...args: unknown[]) => unknown

const adaptedPools = new WeakSet<Pool>()
const guardedClients = new WeakSet<PoolClient>()

/** Returns the connection that the running code's group holds from this pool, if it is in such a group. */
export function findGroupConnection (pool: Pool): GroupConnection | undefined {
  return getGroupContext()?.connections.get(pool) as GroupConnection | undefined
}

/** Makes `pool.connect()` give a client of the group while one is running. `pool.query()` goes through it too. */
export function adaptPool (pool: Pool): void {
  if (adaptedPools.has(pool)) return
  adaptedPools.add(pool)

  const connect = findMethod(pool, 'connect')
  const connectInGroup = (callback?: AnyFunction): unknown => {
    const group = findGroupConnection(pool)
    if (group === undefined) return connect(callback && bindToCurrentGroup(callback))
    const client = group.lendClient(() => findGroupConnection(pool) === group)
    if (callback === undefined) return Promise.resolve(client)
    return process.nextTick(callback, undefined, client, client.release)
  }
  Reflect.set(pool, 'connect', connectInGroup)
  pool.on('acquire', (client) => guardClient(client, pool))
}

/** @fastify/postgres binds `connect` when it is registered, so `fastify.pg.connect` would still be the pool's own. */
export function adaptFastifyPostgres (fastify: FastifyInstance, pool: Pool): void {
  const { pg: decorator = {} } = fastify as { pg?: object }
  // Named registrations are members of the decorator.
  for (const database of [decorator, ...Object.values(decorator)] as Array<Record<string, unknown> | null>) {
    if (database?.pool === pool && typeof database.connect === 'function') database.connect = pool.connect
  }
}

/**
 * Fails a group that queries through a real client of the pool, because that write would outlive a rollback. Such a
 * client comes from a `connect` that was bound before the pool was adapted, or was taken before the group began.
 */
function guardClient (client: PoolClient, pool: Pool): void {
  if (guardedClients.has(client)) return
  guardedClients.add(client)

  const query = findMethod(client, 'query')
  Reflect.set(client, 'query', (...args: unknown[]) => {
    const group = findGroupConnection(pool)
    if (group === undefined) {
      if (typeof args.at(-1) === 'function') args.push(bindToCurrentGroup(args.pop() as AnyFunction))
      return query(...args)
    }
    if (group.shared.isUsable) {
      group.shared.fail("a handler used a client that is not the group's. " +
        'Take it from pool.connect() within the request, or use it inside outsideGroup()')
    }
    // The group's own client reports the failure in whichever form the query was made.
    return group.createHandle().query(...args as Parameters<GroupClient['query']>)
  })
}

/** The prototype's method is looked up at each call, because tracing tools may patch it later. */
function findMethod (target: object, name: string): AnyFunction {
  const ownMethod = Object.getOwnPropertyDescriptor(target, name)?.value as AnyFunction | undefined
  const prototype = Object.getPrototypeOf(target) as Record<string, AnyFunction>
  return (...args) => (ownMethod ?? prototype[name]).apply(target, args)
}

/** pg calls back in the context of whoever released or opened the connection, which may be another request's group. */
function bindToCurrentGroup (callback: AnyFunction): AnyFunction {
  const context = getGroupContext()
  return (...args) => runInGroupContext(context, callback, ...args)
}
