import type { FastifyPluginAsync } from 'fastify'
import { fastifyPlugin } from 'fastify-plugin'
import type { BatchOptions } from '../types/index.js'
import { guardApp } from './dispatch/guard.js'
import { readOptions } from './options/index.js'
import { addBatchRoutes } from './route/index.js'

const plugin: FastifyPluginAsync<BatchOptions> = async (app, options) => {
  const settings = readOptions(options, app)
  guardApp(app, settings.dispatch)
  // The routes get a scope of their own, so that `prefix` applies and their parser and error handler stay theirs. The
  // plugin creates that scope itself, because a loader can turn off a plugin's encapsulation, as autoload does.
  app.register(async function batchRoutes (scope) { addBatchRoutes(scope, settings) }, options)
}

export const batchPlugin = fastifyPlugin(plugin, { fastify: '^5.0.0 || ^6.0.0-0', name: 'fastify-batch' })
