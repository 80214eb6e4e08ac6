import type { FastifyRequest } from 'fastify'
import type { BatchOutcome } from '../../types/options.js'
import { toPublicOutcome, type CallRecord } from '../batch/call-record.js'
import type { Scheduler } from '../batch/schedule/scheduler.js'
import { truncate } from '../errors/index.js'
import type { Endpoint } from './endpoint.js'

type LoggedFailure = Pick<BatchOutcome, 'name' | 'index' | 'status' | 'code'>

const MAX_LOGGED_ENTRIES = 100
/** Vendors' clients put these headers on every call, and no route misses them. */
const ROUTINE_HEADER =
  /^(?:\d+|host|connection|user-agent|accept-encoding|mime-version|sdkversion|x-goog-api-client|x-pnpjs-requestid)$/

/**
 * Reports the outcome of every call to `onResult` and to OpenTelemetry. It returns a function that logs the calls for
 * which the plugin answered, to be called once the batch has ended.
 */
export function observeCalls (scheduler: Scheduler, { settings: { onResult }, telemetry }: Endpoint): () => void {
  const { parent, basePath, inherited, startSpan, droppedHeaders } = scheduler.context
  const tracing = startSpan === undefined ? undefined : telemetry
  const failures: LoggedFailure[] = []
  if (droppedHeaders !== undefined) logDroppedHeaders([...droppedHeaders], parent)

  scheduler.onEnded((record) => {
    // `onResult` fires once for each call in a fan-out, and not for the fan-out itself.
    if (record.isFanOutSummary === true) return
    if (record.response.errorCode !== undefined) failures.push(toLoggedFailure(record))
    if (onResult === undefined && tracing === undefined) return

    const outcome = toPublicOutcome(record, basePath)
    // A skipped call is neither a request nor a failure, so it has no span and no duration.
    if (record.response.skipped !== true) {
      // A call that was sent has had its own span already.
      if (record.sent === undefined) {
        const headers = { ...inherited, ...record.call.request?.headers }
        startSpan?.({ method: outcome.method, headers }).end(outcome)
      }
      tracing?.measure(outcome)
    }
    if (onResult !== undefined) callOnResult(onResult, outcome, parent)
  })
  return () => logFailures(failures, parent)
}

function logDroppedHeaders (names: string[], { log }: FastifyRequest): void {
  if (names.length === 0) return
  const level = names.every((name) => ROUTINE_HEADER.test(name)) ? 'info' : 'warn'
  const batchDroppedHeaders = names.slice(0, MAX_LOGGED_ENTRIES).map(truncate)
  log[level]({ batchDroppedHeaders }, 'calls set headers that "callHeaders" does not list, so these were left out')
}

function logFailures (failures: LoggedFailure[], { log }: FastifyRequest): void {
  if (failures.length === 0) return
  const level = failures.some(({ status }) => status >= 500) ? 'warn' : 'info'
  const batchFailures = failures.slice(0, MAX_LOGGED_ENTRIES)
  log[level]({ batchFailures }, `the plugin answered for ${failures.length} of the batch's calls`)
}

function toLoggedFailure ({ call, item, response }: CallRecord): LoggedFailure {
  return { name: truncate(call.spec.name), index: item?.index, status: response.status, code: response.errorCode }
}

async function callOnResult (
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
