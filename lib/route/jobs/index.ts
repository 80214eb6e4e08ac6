import type { FastifyInstance } from 'fastify'
import type { JobSettings } from '../../options/jobs.js'
import type { Endpoint } from '../endpoint.js'
import type { TryStartJob } from '../handle-batch.js'
import type { AddRoute } from '../index.js'

export function addJobRoutes (scope: FastifyInstance, endpoint: Endpoint, addRoute: AddRoute): TryStartJob {
  const { JobRoutes } = require('./routes.js') as typeof import('./routes.js')
  const { settings } = endpoint
  const { take, check, cancel, close, docs } = new JobRoutes(endpoint, settings.jobs as JobSettings)
  const url = `${settings.url.replace(/\/$/, '')}/jobs/:jobId`
  addRoute('GET', url, docs.GET, check)
  addRoute('DELETE', url, docs.DELETE, cancel)
  scope.addHook('preClose', close)
  return take
}
