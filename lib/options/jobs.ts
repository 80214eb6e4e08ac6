import type { BatchJobOptions } from '../../types/jobs.js'
import { invalidOptionError } from '../errors/index.js'
import {
  BOOLEAN, checkOptions, DURATION, FUNCTION, integerBetween, isObject, MAX_TIMER_MS, POSITIVE_INTEGER, type Rule
} from './rules.js'

/** This is the `jobs` option after it has been checked and its defaults have been filled in. */
export type JobSettings = Required<Omit<BatchJobOptions, 'store'>> & Pick<BatchJobOptions, 'store'>

const DEFAULTS = { keys: false, timeout: 15 * 60_000, ttl: 24 * 3_600_000, maxRunning: 100, lease: 15_000, drain: 5000 }

const RULES: Record<keyof BatchJobOptions, Rule> = {
  owner: FUNCTION,
  keys: BOOLEAN,
  store: {
    accepts: (value) => isObject(value) && ['claim', 'write', 'cancel', 'read'].every((method) => method in value),
    expected: 'a job store, such as redisStore(client)'
  },
  timeout: DURATION,
  ttl: POSITIVE_INTEGER,
  maxRunning: POSITIVE_INTEGER,
  lease: DURATION,
  drain: integerBetween(0, MAX_TIMER_MS)
}

export function readJobOptions (options: BatchJobOptions): JobSettings {
  if (options.owner === undefined) {
    throw invalidOptionError('jobs.owner', 'is missing. Add a function that gives the id of the user')
  }
  return { ...DEFAULTS, owner: options.owner, ...checkOptions(Object.entries(options), RULES, 'jobs.') }
}
