import type { FastifyRequest } from 'fastify'
import type { BatchOutcome } from '../../types/options.js'
import { toPublicOutcome, type CallRecord } from '../batch/call-record.js'
import type { Scheduler } from '../batch/schedule/scheduler.js'
import { truncate } from '../errors/index.js'
import type { Endpoint } from './endpoint.js'

const MOST_LOGGED = 100
/** Clients put these on every call, and no route misses them. */
const ROUTINE_HEADER =
  /^(?:\d+|host|connection|user-agent|accept-encoding|mime-version|sdkversion|x-goog-api-client|x-pnpjs-requestid)$/

/** Tells `onResult` and OpenTelemetry of every outcome. The result writes the batch's log line, once it has ended. */
export function observeCalls (scheduler: Scheduler, { settings: { onResult }, telemetry }: Endpoint): () => void {
  const { parent, basePath, inherited, startSpan, droppedHeaders } = scheduler.context
  const tracing = startSpan === undefined ? undefined : telemetry
  const failures: Failure[] = []
  if (droppedHeaders !== undefined) logDropped([...droppedHeaders], parent)

  scheduler.onEnded((outcome) => {
    if (outcome.hadItems === true) return
    if (outcome.response.errorCode !== undefined) failures.push(failureOf(outcome))
    if (onResult === undefined && tracing === undefined) return
    const report = toPublicOutcome(outcome, basePath)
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
  const batchDroppedHeaders = names.slice(0, MOST_LOGGED).map(truncate)
  log[level]({ batchDroppedHeaders }, 'calls set headers that "callHeaders" does not list, so these were left out')
}

function logFailures (failures: Failure[], { log }: FastifyRequest): void {
  if (failures.length === 0) return
  const level = failures.some(({ status }) => status >= 500) ? 'warn' : 'info'
  const batchFailures = failures.slice(0, MOST_LOGGED)
  log[level]({ batchFailures }, `the plugin answered for ${failures.length} of the batch's calls`)
}

type Failure = Pick<BatchOutcome, 'name' | 'index' | 'status' | 'code'>

function failureOf ({ call, item, response }: CallRecord): Failure {
  return { name: truncate(call.spec.name), index: item?.index, status: response.status, code: response.errorCode }
}

async function tell (
  onResult: NonNullable<Endpoint['settings']['onResult']>,
  outcome: BatchOutcome,
  request: FastifyRequest
): Promise<void> {
  try {
    await onResult(outcome, request)
  } catch (error) {
    request.log.error({ err: error, batchCall: truncate(outcome.name) }, '"onResult" threw')
  }
}
