// The object that a plugin is registered with can also hold options that are meant for someone else.

import type { FastifyInstance } from 'fastify'
import { isAutoloaded } from '../dispatch/internals/autoload.js'

/** Fastify reads the first three from the options of every plugin, and fastify-cli's test helper adds the last. */
const FRAMEWORK_OPTIONS = ['prefix', 'logLevel', 'logSerializers', 'skipOverride']

/**
 * Returns the entries of `options` that are meant for this plugin. @fastify/autoload hands the app's shared options to
 * every plugin that it loads, so there an unknown name is taken to be another plugin's, unless it looks like a
 * misspelling of one of `ownNames`. Anywhere else an unknown name is returned, and so fails the check.
 */
export function pickOwnOptions (options: object, ownNames: string[], scope: FastifyInstance): Array<[string, unknown]> {
  const entries = Object.entries(options).filter(([name]) => !FRAMEWORK_OPTIONS.includes(name))
  if (!isAutoloaded(scope)) return entries

  const isOwn = ([name]: [string, unknown]): boolean => ownNames.some((ownName) => looksLike(name, ownName))
  const ignored = entries.filter((entry) => !isOwn(entry)).map(([name]) => name)
  if (ignored.length > 0) scope.log.warn({ ignored }, 'fastify-batch does not know these options, and ignores them')
  return entries.filter(isOwn)
}

/**
 * Whether a name starts with one of the plugin's, as "allowed" does, or the two become equal when each loses at most
 * one letter. That covers a letter that is missing, extra, wrong or swapped with its neighbour.
 */
function looksLike (name: string, ownName: string): boolean {
  const given = normalise(name)
  const own = normalise(ownName)
  const ownVariants = listShortenedVariants(own)
  return given.startsWith(own) || listShortenedVariants(given).some((variant) => ownVariants.includes(variant))
}

function normalise (name: string): string {
  return name.toLowerCase().replace(/[-_]/g, '')
}

function listShortenedVariants (name: string): string[] {
  return [name, ...Array.from(name, (_letter, index) => name.slice(0, index) + name.slice(index + 1))]
}
