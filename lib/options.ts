import type { BatchOptions } from '../types/options.js'
import { urlProblem } from './batch/url.js'
import { HOP_BY_HOP, isHeaderName } from './headers.js'
import { DISPATCHERS } from './dispatch/carry/index.js'
import { invalidOption, quote } from './errors.js'
import { FORMATS } from './formats/index.js'

type Optional = 'allow' | 'onResult' | 'responseHeaders' | 'transaction'
type WithDefaults = Required<Omit<BatchOptions, Optional>> & Pick<BatchOptions, Optional>

/** The options, checked, with defaults filled in and header names in lower case. */
export interface Settings extends Omit<WithDefaults, 'callHeaders' | 'responseHeaders'> {
  callHeaders: ReadonlySet<string>
  responseHeaders: ReadonlySet<string> | undefined
}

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

type Rule = [accepts: (value: unknown) => boolean, expected: string]

const isText = (value: unknown): value is string => typeof value === 'string'
const isObject = (value: unknown): value is object => typeof value === 'object' && value !== null && !Array.isArray(value)
const listOf = (accepts: (item: string) => boolean) => (value: unknown): boolean =>
  Array.isArray(value) && value.every((item) => isText(item) && accepts(item))
const keyOf = (table: object): Rule =>
  [(value) => isText(value) && Object.hasOwn(table, value), `one of ${Object.keys(table).map(quote).join(', ')}`]
const countUpTo = (most: number): Rule =>
  [(value) => Number.isInteger(value) && Number(value) >= 1 && Number(value) <= most, `a whole number from 1 to ${most}`]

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

/** Fastify reads these from the same object. */
const REGISTER_OPTIONS = ['prefix', 'logLevel', 'logSerializers']

export function readOptions (options: BatchOptions): Settings {
  const given = Object.entries(options).filter(([name, value]) => value !== undefined && !REGISTER_OPTIONS.includes(name))
  for (const [name, value] of given) {
    if (!Object.hasOwn(RULES, name)) throw invalidOption(name, `is unknown. The options are ${Object.keys(RULES).join(', ')}`)
    const [accepts, expected] = RULES[name as keyof BatchOptions]
    if (!accepts(value)) throw invalidOption(name, `must be ${expected}`)
  }

  const merged: WithDefaults = { ...DEFAULTS, ...Object.fromEntries(given) }
  if (!merged.envelope && merged.format !== 'named') throw invalidOption('envelope', 'is only for the "named" format')
  return {
    ...merged,
    basePath: merged.basePath.replace(/\/$/, ''),
    callHeaders: lowerCased(merged.callHeaders),
    responseHeaders: merged.responseHeaders && lowerCased(merged.responseHeaders)
  }
}

function lowerCased (names: readonly string[]): ReadonlySet<string> {
  return new Set(names.map((name) => name.toLowerCase()))
}
