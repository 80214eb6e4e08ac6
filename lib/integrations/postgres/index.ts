// The PostgreSQL adapter. While a call of a group runs, the app's pool lends out the group's connection (pool.ts).
// Each borrower gets a client of its own (group-client.ts), whose transactions become savepoints (savepoints.ts).

import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises'
import type { FastifyBaseLogger } from 'fastify'
import type { Pool, PoolClient } from 'pg'
import type * as Public from '../../../types/postgres.js'
import { defaultMaxGroups } from '../../batch/groups/index.js'
import {
  awaitOutsideGroup, getGroupContext, runInGroupContext, useGroupContext
} from '../../dispatch/transaction/group-context.js'
import { invalidOptionError } from '../../errors/index.js'
import { checkOptions, integerBetween, isObject, oneOfKeys, type Rule } from '../../options/rules.js'
import { GroupConnection, TransactionError } from './group-connection.js'
import { HeldConnection } from './held-connection.js'
import { adaptFastifyPostgres, adaptPool, findGroupConnection } from './pool.js'

type Run = (client: PoolClient) => Promise<void>

const RULES: Record<keyof Public.PostgresTransactionOptions, Rule> = {
  isolation: oneOfKeys({ 'read committed': true, 'repeatable read': true, serializable: true }),
  retries: integerBetween(0, 1000)
}

const FIRST_BACKOFF_MS = 10
const MAX_BACKOFF_MS = 500

export const postgresTransaction: typeof Public.postgresTransaction = (pool, options = {}) => {
  if (!isPool(pool)) throw invalidOptionError('pool', 'of postgresTransaction must be a pg.Pool, such as app.pg.pool')
  if (!isObject(options)) throw invalidOptionError('options', 'of postgresTransaction must be an object')
  const settings: Public.PostgresTransactionOptions = checkOptions(Object.entries(options), RULES)
  useGroupContext()
  adaptPool(pool)

  const hook: Public.PostgresTransactionHook = async (run, request) => {
    if (findGroupConnection(pool) !== undefined) throw new Error('A group cannot begin inside another on the same pool')
    adaptFastifyPostgres(request.server, pool)
    await transactWithRetries(pool, settings, run, request.log)
  }
  // The other half of the pool serves plain requests, and whatever the groups do in `outsideGroup`.
  defaultMaxGroups.set(hook, Math.max(Math.floor(pool.options.max / 2), 1))
  return hook
}

export const outsideGroup: typeof Public.outsideGroup = awaitOutsideGroup

/**
 * Prisma collects the operations of one tick, whichever requests they come from, and sends them all in the async
 * context of the first. So each operation of a group gets a turn of the event loop to itself.
 */
export const prismaExtension: typeof Public.prismaExtension = {
  name: 'fastify-batch',
  query: {
    async $allOperations ({ args, query }) {
      if (getGroupContext() !== undefined) await nextTurn()
      return await query(args)
    }
  }
}

async function transactWithRetries (
  pool: Pool,
  { isolation, retries = 0 }: Public.PostgresTransactionOptions,
  run: Run,
  log: FastifyBaseLogger
): Promise<void> {
  for (let attempt = 0; ; attempt++) {
    const held = await HeldConnection.begin(pool, isolation).catch((error: unknown) => {
      // If this is a retry, the plugin must hear that the earlier attempts kept nothing.
      throw attempt === 0 ? error : new TransactionError('rolled back', error)
    })
    const connection = new GroupConnection(held, log)
    try {
      return await transact(pool, connection, run)
    } catch (error) {
      const isUnknown = error instanceof TransactionError && !error.rolledBack
      if (isUnknown || !connection.shared.hasConflict || attempt === retries) throw error
    }
    await sleep(Math.random() * Math.min(FIRST_BACKOFF_MS * 2 ** attempt, MAX_BACKOFF_MS))
  }
}

async function transact (pool: Pool, connection: GroupConnection, run: Run): Promise<void> {
  // The hooks of several pools may be nested, and the group then holds a connection from each.
  const connections = new Map(getGroupContext()?.connections).set(pool, connection)
  try {
    await runInGroupContext({ connections }, () => run(connection.createHandle() as unknown as PoolClient))
  } catch (error) {
    await connection.rollBack(error)
    throw error
  }
  await connection.commit()
}

/** The app may have its own copy of pg, so `instanceof` would not do. */
function isPool (value: unknown): value is Pool {
  const pool = value as Partial<Pool> | null | undefined
  return typeof pool?.connect === 'function' && typeof pool.totalCount === 'number' && isObject(pool.options)
}
