import fastify = require('fastify')
import plugin = require('fastify-batch')

const options: plugin.BatchOptions = { envelope: false }
fastify().register(plugin, options).register(plugin.default).register(plugin.batchPlugin)
