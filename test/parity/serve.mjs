import Fastify from 'fastify'
import batchPlugin from 'fastify-batch'
import { testBoth } from '../helpers/app.mjs'
import { connect, TRANSPORTS } from './transports.mjs'

/** Starts an app with the plugin and what `setUp` adds. Resolves to the `send` function of a connection to it. */
export async function serve (t, options, setUp, { pluginFirst, transport = 'HTTP/1.1', serverOptions } = {}) {
  const app = Fastify({ ...TRANSPORTS[transport].serverOptions, ...serverOptions })
  if (pluginFirst) await app.register(batchPlugin, options)
  await setUp(app)
  if (!pluginFirst) await app.register(batchPlugin, options)
  return connect(t, app, transport)
}

/** Runs `check` with each dispatcher, and with the batch plugin registered first and last. */
export function testPlugin (t, name, setUp, check, transport) {
  for (const pluginFirst of [true, false]) {
    testBoth(t, `${name}, batch plugin ${pluginFirst ? 'first' : 'last'}`, async (t, dispatch) => {
      await check(t, await serve(t, { dispatch }, setUp, { pluginFirst, transport }), pluginFirst)
    })
  }
}
