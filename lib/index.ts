import { fastifyPlugin } from 'fastify-plugin'
import type { FastifyPluginAsync } from 'fastify'
import type { BatchOptions } from '../types/index.js'
import { guardApp } from './dispatch/guard.js'
import { readOptions } from './options.js'
import { addBatchRoutes } from './route/index.js'

const plugin: FastifyPluginAsync<BatchOptions> = async (scope, options) => {
  const settings = readOptions(options)
  guardApp(scope)
  addBatchRoutes(scope, settings)
}

// Encapsulated, so that `prefix` applies and the batch route's parser and error handler stay its own.
const batchPlugin = fastifyPlugin(plugin, { fastify: '^5.0.0 || ^6.0.0-0', name: 'fastify-batch', encapsulate: true })

// Node finds the names for `import` by reading these very lines.
module.exports = batchPlugin
module.exports.default = batchPlugin
module.exports.batchPlugin = batchPlugin
// Keeps tsc from marking the module `__esModule`, which makes bundlers disagree on its default export.
export = batchPlugin
