import type { PipelineOptions, RunOptions } from '../../types/pipeline.mjs'
import type { BatchResult } from '../../types/wire.js'
import { fromBase64 } from '../client/base64.mjs'
import { mapPending, placeOf, type Draft } from './pending.mjs'
import { refusal, send } from './send.mjs'
import { writeBatch, type Written } from './write.mjs'

type Run = (write: (api: object) => unknown, options?: RunOptions) => Promise<unknown>

export function createPipeline (options: PipelineOptions = {}): Run {
  return async (write, runOptions = {}) => {
    const written = writeBatch(write)
    const { drafts, returned } = written
    nameCalls(written)
    // Joined by hand, because an object would move a name such as "2" to the front.
    const members = await Promise.all(drafts.map(async ({ name, fields }) =>
      `${JSON.stringify(name)}:${JSON.stringify(await fields)}`))
    const answer = await send(`{${members}}`, options, runOptions)

    const results = new Map<unknown, unknown>(drafts.map((draft) =>
      [draft, resultOf(answer[draft.name as string], draft.loop !== undefined)]))
    return mapPending(returned, ({ root, path }) =>
      path.reduce((value, key) => (value as Record<string, unknown> | undefined)?.[key], results.get(root)))
  }
}

/** After the keys that they are returned under, so that errors and the server's log speak of the caller's names. */
function nameCalls ({ drafts, returned }: Written): void {
  const taken = new Set([''])
  const name = (draft: Draft, wanted: string): void => {
    while (taken.has(wanted)) wanted += '_'
    taken.add(draft.name ??= wanted)
  }
  if (!placeOf(returned)) {
    mapPending(returned, ({ root, path }, at) => path.length || name(root as Draft, at.join('.')))
  }
  drafts.forEach((draft, index) => name(draft, `call ${index + 1}`))
}

function resultOf (result: BatchResult | undefined, isFanOut: boolean): object {
  if (!result?.status || !result.headers) throw refusal(200)
  const { status, headers, encoding, body, results = [] } = result
  return {
    ok: isFanOut ? status === 200 : status >= 200 && status < 300,
    status,
    headers,
    body: encoding === 'base64' ? fromBase64(body as string) : body,
    ...isFanOut && { results: results.map((item) => resultOf(item, false)) }
  }
}
