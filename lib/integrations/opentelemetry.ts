import type { Attributes, Context, Histogram, MeterProvider } from '@opentelemetry/api'
import type { BatchOutcome } from '../../types/options.js'
import type { BatchContext, CallSpan } from '../batch/context.js'
import { stripQuery } from '../batch/url.js'
import { OTEL_RPC_METADATA_KEY } from '../dispatch/internals/packages.js'
import type { CallRequest } from '../dispatch/transport/exchange.js'
import { truncate } from '../errors/index.js'
import type { HeaderMap } from '../headers.js'

type Api = typeof import('@opentelemetry/api')

const INSTRUMENTATION_SCOPE = 'fastify-batch'
/** The semantic conventions advise these buckets, in seconds, for `http.server.request.duration`. */
const BUCKETS = [0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10]

/** Gives each call a span and a measured duration. */
export class Telemetry {
  readonly #histograms = new WeakMap<MeterProvider, Histogram>()

  constructor (private readonly api: Api) {}

  /**
   * Returns the function that starts the span of each call, or `undefined` if the batch is not traced. The batch's
   * context is captured here, because a database driver may call a group's `run` in the context of another request.
   */
  createSpanStarter (batchHeaders: HeaderMap): BatchContext['startSpan'] {
    const batchContext = this.api.context.active()
    if (this.api.trace.getSpan(batchContext) === undefined) return
    return (request) => this.#startSpan(request, batchHeaders, batchContext)
  }

  /** A call with a `traceparent` of its own continues that trace, and is linked to the batch. */
  #startSpan (
    request: Pick<CallRequest, 'method' | 'headers'>,
    batchHeaders: HeaderMap,
    batchContext: Context
  ): CallSpan {
    const { context, createContextKey, propagation, trace, SpanKind, SpanStatusCode } = this.api
    const batchSpan = trace.getSpanContext(batchContext)
    const hasOwnTrace = request.headers.traceparent !== batchHeaders.traceparent
    const parent: Context = hasOwnTrace ? propagation.extract(batchContext, request.headers) : batchContext
    const isLinked = hasOwnTrace && batchSpan !== undefined
    const options = isLinked ? { kind: SpanKind.SERVER, links: [{ context: batchSpan }] } : {}
    const span = trace.getTracer(INSTRUMENTATION_SCOPE).startSpan(request.method, options, parent)
    // Instrumentations write the matched route into this record. If the call shared the batch's record, the batch's
    // span would be named after the call's route.
    const metadata = { type: 'http', span }
    const callContext = trace.setSpan(parent, span).setValue(createContextKey(OTEL_RPC_METADATA_KEY), metadata)

    return {
      within: (run) => context.with(callContext, run),
      end (outcome) {
        const { name, method, url, route, status } = outcome
        if (route !== undefined) span.updateName(`${method} ${route}`)
        if (status >= 500) span.setStatus({ code: SpanStatusCode.ERROR })
        span.setAttributes({
          ...buildAttributes(outcome),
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
      provider.getMeter(INSTRUMENTATION_SCOPE).createHistogram('fastify_batch.call.duration', {
        description: 'Duration of batched calls',
        unit: 's',
        advice: { explicitBucketBoundaries: BUCKETS }
      })
    this.#histograms.set(provider, histogram)
    histogram.record(outcome.duration / 1000, buildAttributes(outcome))
  }
}

function buildAttributes ({ method, route, status, code }: BatchOutcome): Attributes {
  return {
    'http.request.method': method,
    'http.response.status_code': status,
    ...route !== undefined && { 'http.route': route },
    ...code !== undefined && { 'error.type': code }
  }
}

/** Returns `undefined` if @opentelemetry/api, which is an optional peer dependency, is not installed. */
export function loadTelemetry (): Telemetry | undefined {
  try {
    return new Telemetry(require('@opentelemetry/api') as Api)
  } catch {}
}
