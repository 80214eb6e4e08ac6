import type { Attributes, Context, Histogram, MeterProvider } from '@opentelemetry/api'
import type { BatchOutcome } from '../../types/options.js'
import type { BatchContext, CallSpan } from '../batch/context.js'
import { stripQuery } from '../batch/url.js'
import type { CallRequest } from '../dispatch/transport/exchange.js'
import { truncate } from '../errors/index.js'
import type { HeaderMap } from '../headers.js'

type Api = typeof import('@opentelemetry/api')

const SCOPE = 'fastify-batch'
/** The HTTP instrumentation keeps a record under this key, where framework instrumentations note the route. */
const RPC_METADATA = 'OpenTelemetry SDK Context Key RPC_METADATA'
/** Those that the semantic conventions advise for `http.server.request.duration`. */
const BUCKETS = [0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10]

/** Gives each call a span and a measured duration. */
export class Telemetry {
  readonly #histograms = new WeakMap<MeterProvider, Histogram>()

  constructor (private readonly api: Api) {}

  /**
   * Starts the spans of a batch's calls, if the batch has one itself. Its context is taken now: a database driver may
   * call a group's `run` in that of another request.
   */
  spanStarter (batchHeaders: HeaderMap): BatchContext['startSpan'] {
    const ofBatch = this.api.context.active()
    if (this.api.trace.getSpan(ofBatch) === undefined) return
    return (request) => this.#startSpan(request, batchHeaders, ofBatch)
  }

  /** A call with a `traceparent` of its own continues that trace, and is linked to the batch. */
  #startSpan (request: Pick<CallRequest, 'method' | 'headers'>, batchHeaders: HeaderMap, ofBatch: Context): CallSpan {
    const { context, createContextKey, propagation, trace, SpanKind, SpanStatusCode } = this.api
    const batch = trace.getSpanContext(ofBatch)
    const hasOwnTrace = request.headers.traceparent !== batchHeaders.traceparent
    const parent: Context = hasOwnTrace ? propagation.extract(ofBatch, request.headers) : ofBatch
    const options = hasOwnTrace && batch !== undefined ? { kind: SpanKind.SERVER, links: [{ context: batch }] } : {}
    const span = trace.getTracer(SCOPE).startSpan(request.method, options, parent)
    // A record of its own, or the call's route would become the batch's.
    const own = trace.setSpan(parent, span).setValue(createContextKey(RPC_METADATA), { type: 'http', span })

    return {
      within: (run) => context.with(own, run),
      end (outcome) {
        const { name, method, url, route, status } = outcome
        if (route !== undefined) span.updateName(`${method} ${route}`)
        if (status >= 500) span.setStatus({ code: SpanStatusCode.ERROR })
        span.setAttributes({
          ...attributesOf(outcome),
          'url.path': stripQuery(url),
          'fastify_batch.call.name': truncate(name)
        })
        span.end()
      }
    }
  }

  measure (outcome: BatchOutcome): void {
    const provider = this.api.metrics.getMeterProvider()
    const histogram =
      this.#histograms.get(provider) ??
      provider.getMeter(SCOPE).createHistogram('fastify_batch.call.duration', {
        description: 'Duration of batched calls',
        unit: 's',
        advice: { explicitBucketBoundaries: BUCKETS }
      })
    this.#histograms.set(provider, histogram)
    histogram.record(outcome.duration / 1000, attributesOf(outcome))
  }
}

function attributesOf ({ method, route, status, code }: BatchOutcome): Attributes {
  return {
    'http.request.method': method,
    'http.response.status_code': status,
    ...route !== undefined && { 'http.route': route },
    ...code !== undefined && { 'error.type': code }
  }
}

/** @opentelemetry/api is an optional peer. */
export function loadTelemetry (): Telemetry | undefined {
  try {
    return new Telemetry(require('@opentelemetry/api') as Api)
  } catch {}
}
