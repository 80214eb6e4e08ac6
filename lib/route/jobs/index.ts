// This is the only file about jobs that every app loads. The rest is loaded where the `jobs` option is set.

import type { FastifyInstance } from 'fastify'
import type { JobSettings } from '../../options/jobs.js'
import type { Endpoint } from '../endpoint.js'
import type { TryStartJob } from '../handle-batch.js'
import type { AddRoute } from '../index.js'
import type { JobRoutes } from './routes.js'

/** The registrations of one app are found by its HTTP server, which all of its scopes share. */
const registrationsByServer = new WeakMap<object, JobRoutes[]>()

export function addJobRoutes (scope: FastifyInstance, endpoint: Endpoint, addRoute: AddRoute): TryStartJob {
  const { JobRoutes } = require('./routes.js') as typeof import('./routes.js')
  const { settings } = endpoint
  const jobs = settings.jobs as JobSettings
  const routes = new JobRoutes(endpoint, jobs)
  const url = `${settings.url.replace(/\/$/, '')}/jobs/:jobId`
  addRoute('GET', url, routes.docs.GET, routes.poll)
  addRoute('DELETE', url, routes.docs.DELETE, routes.cancel)
  drainOnClose(scope, routes)
  if (jobs.store !== undefined && jobs.store.readEpoch === undefined) {
    scope.log.warn('"jobs.store" has no readEpoch(), so it is trusted never to lose a write. See docs/jobs.md')
  }
  return routes.tryStartJob
}

/** All registrations of an app drain at the same time, so that `close()` takes only as long as the longest `drain`. */
function drainOnClose (scope: FastifyInstance, routes: JobRoutes): void {
  const registrations = registrationsByServer.get(scope.server) ?? []
  registrationsByServer.set(scope.server, registrations)
  if (registrations.push(routes) > 1) return

  // By the time of `preClose`, Fastify refuses the `inject()` that calls need. Close hooks run in reverse order, so one
  // that is added as late as `onReady` runs before Fastify's own, and before any of the app's.
  scope.addHook('onReady', async () => {
    scope.addHook('onClose', async () => {
      await Promise.all(registrations.map((registration) => registration.drain(scope.log)))
    })
  })
}
