// @fastify/aws-lambda turns an event into one injected request, and knows nothing of the calls in it.

import type { FastifyRequest } from 'fastify'
import { splitPair } from '../batch/url.js'

type LambdaRequest = FastifyRequest & { awsLambda?: unknown }

const TOKEN_HEADER = 'x-aws-lambda-fastify-request'

/** `request.awsLambda` is found through a token that works once, so calls read the batch's. */
export function shareLambdaEvent (batch: LambdaRequest, call: FastifyRequest): void {
  if ('awsLambda' in batch) Object.defineProperty(call, 'awsLambda', { get: () => batch.awsLambda, configurable: true })
}

/** The adapter splits `a=x,y` into `a=x&a=y`. In a GET batch a name cannot repeat, so that is undone. */
export function rejoinCommas (url: string, sentHeaders: object): string {
  if (!(TOKEN_HEADER in sentHeaders)) return url
  let previous: string | undefined
  return url.replace(/([?&])([^&]*)/g, (whole, _mark, pair: string) => {
    const [name, value] = splitPair(pair)
    const repeats = name === previous
    previous = name
    return repeats ? `%2C${value}` : whole
  })
}
