import type { FastifyInstance } from 'fastify'
import type { BatchGroupOptions } from '../../types/groups.js'
import type { BatchOptions } from '../../types/options.js'
import { findUrlProblem } from '../batch/url.js'
import { DISPATCHERS } from '../dispatch/index.js'
import { invalidOptionError } from '../errors/index.js'
import { FORMATS } from '../formats/index.js'
import { HOP_BY_HOP, isHeaderName } from '../headers.js'
import { GROUP_RULES } from './groups.js'
import { readJobOptions, type JobSettings } from './jobs.js'
import {
  arrayOfStrings, BOOLEAN, checkOptions, DURATION, FUNCTION, isObject, isString, oneOfKeys, POSITIVE_INTEGER, type Rule
} from './rules.js'
import { pickOwnOptions } from './shared.js'

type WithoutDefault = 'allow' | 'onResult' | 'responseHeaders' | 'jobs' | keyof BatchGroupOptions
type WithDefaults = Required<Omit<BatchOptions, WithoutDefault>> & Pick<BatchOptions, WithoutDefault>

/** The options after they have been checked, with the defaults filled in and the header names in lower case. */
export interface Settings extends Omit<WithDefaults, 'callHeaders' | 'responseHeaders' | 'jobs'> {
  jobs: JobSettings | undefined
  callHeaders: ReadonlySet<string>
  responseHeaders: ReadonlySet<string> | undefined
}

const MIB = 1024 * 1024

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

const RULES: Record<keyof BatchOptions, Rule> = {
  url: { accepts: (value) => isString(value) && /^\/[^\s#?]*$/.test(value), expected: 'a path that starts with "/"' },
  format: oneOfKeys(FORMATS),
  envelope: BOOLEAN,
  basePath: { accepts: isBasePath, expected: 'empty, or a path that starts with "/" and has no query or dot segment' },
  maxCalls: POSITIVE_INTEGER,
  concurrency: POSITIVE_INTEGER,
  timeout: DURATION,
  maxCallBytes: POSITIVE_INTEGER,
  maxBatchBytes: POSITIVE_INTEGER,
  maxServerBytes: POSITIVE_INTEGER,
  allow: FUNCTION,
  onResult: FUNCTION,
  ...GROUP_RULES,
  jobs: { accepts: isObject, expected: 'an object such as { owner: (request) => request.user.id }' },
  global: BOOLEAN,
  callHeaders: arrayOfStrings(isCallHeader, 'an array of header names, without content-length and hop-by-hop headers'),
  responseHeaders: arrayOfStrings(isHeaderName, 'an array of header names'),
  ignoreQuery: arrayOfStrings(isString, 'an array of strings'),
  routeOptions: {
    accepts: (value) => isObject(value) && !['method', 'url', 'path', 'handler'].some((key) => key in value),
    expected: 'an object of route options, without method, url and handler'
  },
  dispatch: oneOfKeys(DISPATCHERS)
}

/** Checks the options and fills in the defaults. It throws for an option that is unknown or has a wrong value. */
export function readOptions (options: BatchOptions, scope: FastifyInstance): Settings {
  const ownOptions = pickOwnOptions(options, Object.keys(RULES), scope)
  const merged: WithDefaults = { ...DEFAULTS, ...checkOptions(ownOptions, RULES) }
  if (merged.format !== 'named' && (!merged.envelope || merged.jobs !== undefined)) {
    throw invalidOptionError(merged.envelope ? 'jobs' : 'envelope', 'is only for the "named" format')
  }
  return {
    ...merged,
    jobs: merged.jobs && readJobOptions(merged.jobs),
    basePath: merged.basePath.replace(/\/$/, ''),
    callHeaders: toLowerCaseSet(merged.callHeaders),
    responseHeaders: merged.responseHeaders && toLowerCaseSet(merged.responseHeaders)
  }
}

function isBasePath (value: unknown): boolean {
  return value === '' || (isString(value) && /^[^#?]*$/.test(value) && findUrlProblem(value) === undefined)
}

function isCallHeader (name: string): boolean {
  return isHeaderName(name) && !HOP_BY_HOP.has(name.toLowerCase()) && name.toLowerCase() !== 'content-length'
}

function toLowerCaseSet (names: readonly string[]): ReadonlySet<string> {
  return new Set(names.map((name) => name.toLowerCase()))
}
