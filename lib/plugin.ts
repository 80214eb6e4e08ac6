import type { FastifyPluginAsync } from 'fastify'
import { fastifyPlugin } from 'fastify-plugin'
import type { BatchOptions } from '../types/index.js'
import { guardApp } from './dispatch/guard.js'
import { forceEncapsulation } from './dispatch/internals/autoload.js'
import { readOptions } from './options/index.js'
import { addBatchRoutes } from './route/index.js'

const plugin: FastifyPluginAsync<BatchOptions> = async (scope, options) => {
  const settings = readOptions(options, scope)
  guardApp(scope, settings.dispatch)
  addBatchRoutes(scope, settings)
}

// The plugin is encapsulated, so that `prefix` applies and the batch route's parser and error handler stay its own.
export const batchPlugin = fastifyPlugin(plugin, {
  fastify: '^5.0.0 || ^6.0.0-0',
  name: 'fastify-batch',
  encapsulate: true
})
forceEncapsulation(batchPlugin)
