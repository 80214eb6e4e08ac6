import type { FastifyRequest } from 'fastify'
import type { BatchOutcome } from '../../types/options.js'
import { reportOf, type Outcome } from '../batch/outcome.js'
import type { Scheduler } from '../batch/schedule/scheduler.js'
import { shorten } from '../errors.js'
import type { Endpoint } from './endpoint.js'

const MOST_LOGGED = 100
/** Clients put these on every call, and no route misses them. */
const ROUTINE_HEADER =
  /^(?:\d+|host|connection|user-agent|accept-encoding|mime-version|sdkversion|x-goog-api-client|x-pnpjs-requestid)$/

/** Tells `onResult` and OpenTelemetry of every outcome. The result writes the batch's log line, once it has ended. */
export function observe (scheduler: Scheduler, { settings: { onResult }, telemetry }: Endpoint): () => void {
  const { parent, basePath, inherited, startSpan, droppedHeaders } = scheduler.context
  const tracing = startSpan === undefined ? undefined : telemetry
  const failures: Failure[] = []
  if (droppedHeaders !== undefined) logDropped([...droppedHeaders], parent)

  scheduler.onEnded((outcome) => {
    if (outcome.hadItems === true) return
    if (outcome.result.errorCode !== undefined) failures.push(failureOf(outcome))
    if (onResult === undefined && tracing === undefined) return
    const report = reportOf(outcome, basePath)
    if (outcome.sent === undefined) {
      const headers = { ...inherited, ...outcome.call.request?.headers }
      startSpan?.({ method: report.method, headers }).end(report)
    }
    tracing?.measure(report)
    if (onResult !== undefined) tell(onResult, report, parent)
  })
  return () => logFailures(failures, parent)
}

function logDropped (names: string[], { log }: FastifyRequest): void {
  if (names.length === 0) return
  const level = names.every((name) => ROUTINE_HEADER.test(name)) ? 'info' : 'warn'
  const batchDroppedHeaders = names.slice(0, MOST_LOGGED).map(shorten)
  log[level]({ batchDroppedHeaders }, 'calls set headers that "callHeaders" does not list, so these were left out')
}

function logFailures (failures: Failure[], { log }: FastifyRequest): void {
  if (failures.length === 0) return
  const level = failures.some(({ status }) => status >= 500) ? 'warn' : 'info'
  const batchFailures = failures.slice(0, MOST_LOGGED)
  log[level]({ batchFailures }, `the plugin answered for ${failures.length} of the batch's calls`)
}

type Failure = Pick<BatchOutcome, 'name' | 'index' | 'status' | 'code'>

function failureOf ({ call, item, result }: Outcome): Failure {
  return { name: shorten(call.spec.name), index: item?.index, status: result.status, code: result.errorCode }
}

async function tell (
  onResult: NonNullable<Endpoint['settings']['onResult']>,
  outcome: BatchOutcome,
  request: FastifyRequest
): Promise<void> {
  try {
    await onResult(outcome, request)
  } catch (error) {
    request.log.error({ err: error, batchCall: shorten(outcome.name) }, '"onResult" threw')
  }
}
