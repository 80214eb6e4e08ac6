import type { Call } from './call.mjs'
import type { Endpoint } from './send.mjs'

/** Gives the batches of the tick that a call was made in. An aborted call is in none. */
export type Gather = (preparing: Promise<Call | undefined>) => Promise<Call[][]>

export function createGather (wait: number, endpoint: Endpoint): Gather {
  const queue: Array<Promise<Call | undefined>> = []
  let gathered: ReturnType<Gather>
  return (preparing) => {
    if (queue.push(preparing) === 1) {
      gathered = new Promise((resolve) => setTimeout(resolve, wait))
        .then(async () => intoBatches(await Promise.all(queue.splice(0)), endpoint))
    }
    return gathered
  }
}

/** Calls share a batch if their group and their batch-level settings agree, and it has room. */
function intoBatches (calls: Array<Call | undefined>, { maxCalls, maxBytes }: Endpoint): Call[][] {
  const batches: Call[][] = []
  for (const call of calls) {
    if (!call || call.request.signal.aborted) continue
    const batch = batches.findLast(([{ shared, group }]) => shared === call.shared && group === call.group)
    const size = batch?.reduce((sum, other) => sum + other.size, call.size) as number
    if (batch && batch.length < maxCalls && size <= maxBytes) batch.push(call)
    else batches.push([call])
  }
  return batches
}
