import type { BatchJobOptions } from '../types/jobs.js'
import type { BatchOptions } from '../types/options.js'
import { urlProblem } from './batch/url.js'
import { HOP_BY_HOP, isHeaderName } from './headers.js'
import { DISPATCHERS } from './dispatch/carry/index.js'
import { invalidOption, quote } from './errors.js'
import { FORMATS } from './formats/index.js'

type Optional = 'allow' | 'onResult' | 'responseHeaders' | 'transaction' | 'jobs'
type WithDefaults = Required<Omit<BatchOptions, Optional>> & Pick<BatchOptions, Optional>

/** The options, checked, with defaults filled in and header names in lower case. */
export interface Settings extends Omit<WithDefaults, 'callHeaders' | 'responseHeaders' | 'jobs'> {
  jobs: JobSettings | undefined
  callHeaders: ReadonlySet<string>
  responseHeaders: ReadonlySet<string> | undefined
}

export type JobSettings = Required<Omit<BatchJobOptions, 'store'>> & Pick<BatchJobOptions, 'store'>

const MIB = 1024 * 1024
export const LONGEST_TIMER = 2 ** 31 - 1

const DEFAULTS: WithDefaults = {
  url: '/batch',
  format: 'named',
  envelope: true,
  basePath: '',
  maxCalls: 100,
  concurrency: 50,
  timeout: 30_000,
  maxCallBytes: 8 * MIB,
  maxBatchBytes: 32 * MIB,
  maxServerBytes: 256 * MIB,
  global: true,
  callHeaders: [],
  ignoreQuery: ['_'],
  routeOptions: {},
  dispatch: 'inject'
}

const JOB_DEFAULTS = { timeout: 15 * 60_000, ttl: 24 * 3_600_000, maxRunning: 100, lease: 15_000 }

type Rule = [accepts: (value: unknown) => boolean, expected: string]

const isText = (value: unknown): value is string => typeof value === 'string'
const isObject = (value: unknown): value is object =>
  typeof value === 'object' && value !== null && !Array.isArray(value)
const listOf = (accepts: (item: string) => boolean) => (value: unknown): boolean =>
  Array.isArray(value) && value.every((item) => isText(item) && accepts(item))
const keyOf = (table: object): Rule =>
  [(value) => isText(value) && Object.hasOwn(table, value), `one of ${Object.keys(table).map(quote).join(', ')}`]
const countUpTo = (most: number): Rule => [
  (value) => Number.isInteger(value) && Number(value) >= 1 && Number(value) <= most,
  `a whole number from 1 to ${most}`
]

const BOOLEAN: Rule = [(value) => typeof value === 'boolean', 'true or false']
const FUNCTION: Rule = [(value) => typeof value === 'function', 'a function']
const COUNT: Rule = [(value) => Number.isSafeInteger(value) && Number(value) >= 1, 'a whole number, 1 or more']

const RULES: Record<keyof BatchOptions, Rule> = {
  url: [(value) => isText(value) && /^\/[^\s#?]*$/.test(value), 'a path that starts with "/"'],
  format: keyOf(FORMATS),
  envelope: BOOLEAN,
  basePath: [
    (value) => value === '' || (isText(value) && /^[^#?]*$/.test(value) && urlProblem(value) === undefined),
    'empty, or a path that starts with "/" and has no query or dot segment'
  ],
  maxCalls: COUNT,
  concurrency: COUNT,
  timeout: countUpTo(LONGEST_TIMER),
  maxCallBytes: COUNT,
  maxBatchBytes: COUNT,
  maxServerBytes: COUNT,
  allow: FUNCTION,
  onResult: FUNCTION,
  transaction: FUNCTION,
  jobs: [isObject, 'an object such as { owner: (request) => request.user.id }'],
  global: BOOLEAN,
  callHeaders: [
    listOf((name) => isHeaderName(name) && !HOP_BY_HOP.has(name.toLowerCase()) && !/^content-length$/i.test(name)),
    'an array of header names, without content-length and hop-by-hop headers'
  ],
  responseHeaders: [listOf(isHeaderName), 'an array of header names'],
  ignoreQuery: [listOf(isText), 'an array of strings'],
  routeOptions: [
    (value) => isObject(value) && !['method', 'url', 'path', 'handler'].some((key) => key in value),
    'an object of route options, without method, url and handler'
  ],
  dispatch: keyOf(DISPATCHERS)
}

const JOB_RULES: Record<keyof BatchJobOptions, Rule> = {
  owner: FUNCTION,
  store: [
    (value) => isObject(value) && ['claim', 'write', 'cancel', 'read'].every((method) => method in value),
    'a job store, such as redisStore(client)'
  ],
  timeout: countUpTo(LONGEST_TIMER),
  ttl: COUNT,
  maxRunning: COUNT,
  lease: countUpTo(LONGEST_TIMER)
}

/** Fastify reads these from the same object. */
const REGISTER_OPTIONS = ['prefix', 'logLevel', 'logSerializers']

export function readOptions (options: BatchOptions): Settings {
  const own = Object.entries(options).filter(([name]) => !REGISTER_OPTIONS.includes(name))
  const merged: WithDefaults = { ...DEFAULTS, ...checked(own, RULES) }
  if (merged.format !== 'named' && (!merged.envelope || merged.jobs !== undefined)) {
    throw invalidOption(merged.envelope ? 'jobs' : 'envelope', 'is only for the "named" format')
  }
  return {
    ...merged,
    jobs: merged.jobs && readJobOptions(merged.jobs),
    basePath: merged.basePath.replace(/\/$/, ''),
    callHeaders: lowerCased(merged.callHeaders),
    responseHeaders: merged.responseHeaders && lowerCased(merged.responseHeaders)
  }
}

function readJobOptions (options: BatchJobOptions): JobSettings {
  if (options.owner === undefined) {
    throw invalidOption('jobs.owner', 'is missing. Add a function that gives the id of the user')
  }
  return { ...JOB_DEFAULTS, owner: options.owner, ...checked(Object.entries(options), JOB_RULES, 'jobs.') }
}

/** The options that are set. Throws for one that is unknown or breaks its rule. */
function checked (options: Array<[string, unknown]>, rules: Record<string, Rule>, prefix = ''): object {
  const given = options.filter(([, value]) => value !== undefined)
  for (const [name, value] of given) {
    if (!Object.hasOwn(rules, name)) {
      throw invalidOption(prefix + name, `is unknown. The options are ${Object.keys(rules).join(', ')}`)
    }
    const [accepts, expected] = rules[name]
    if (!accepts(value)) throw invalidOption(prefix + name, `must be ${expected}`)
  }
  return Object.fromEntries(given)
}

function lowerCased (names: readonly string[]): ReadonlySet<string> {
  return new Set(names.map((name) => name.toLowerCase()))
}
