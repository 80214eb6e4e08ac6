// The undocumented behaviour of @fastify/autoload that the plugin relies on. test/stacks/registration.test.mjs runs
// the real package, and fails if that behaviour changes.

import type { FastifyInstance } from 'fastify'
import { listAncestors } from './fastify.js'

/**
 * Whether autoload has run in a scope around this one. Autoload does not tell the plugins that it loads, but it has no
 * scope of its own, so Fastify appends its name to the `pluginName` of the scope that registered it.
 */
export function isAutoloaded (scope: FastifyInstance): boolean {
  return listAncestors(scope).some(({ pluginName }) => /autoload/i.test(pluginName))
}

/**
 * With `encapsulate: false`, autoload sets Fastify's `skip-override` flag on every plugin. The batch route's parser
 * would then replace all of the app's parsers, so this makes the plugin ignore that assignment.
 */
export function forceEncapsulation (plugin: object): void {
  Object.defineProperty(plugin, Symbol.for('skip-override'), { get: () => false, set: () => {} })
}
