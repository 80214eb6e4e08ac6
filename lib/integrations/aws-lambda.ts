// @fastify/aws-lambda turns an event into one injected request, and knows nothing of the calls in that request.

import type { FastifyRequest } from 'fastify'
import { splitPair } from '../batch/url.js'
import { LAMBDA_TOKEN_HEADER } from '../dispatch/internals/packages.js'

type LambdaRequest = FastifyRequest & { awsLambda?: unknown }

/** Gives a call the `request.awsLambda` of its batch. The adapter looks it up by a token that works only once. */
export function shareLambdaEvent (batch: LambdaRequest, call: FastifyRequest): void {
  if ('awsLambda' in batch) Object.defineProperty(call, 'awsLambda', { get: () => batch.awsLambda, configurable: true })
}

/**
 * Undoes the adapter's splitting of `a=x,y` into `a=x&a=y`. This is safe for a GET batch, because its parameters are
 * the names of calls, which cannot repeat.
 */
export function rejoinCommas (url: string, sentHeaders: object): string {
  if (!(LAMBDA_TOKEN_HEADER in sentHeaders)) return url
  let previousName: string | undefined
  return url.replace(/[?&]([^&]*)/g, (match, pair: string) => {
    const [name, value] = splitPair(pair)
    const isRepeat = name === previousName
    previousName = name
    return isRepeat ? `%2C${value}` : match
  })
}
