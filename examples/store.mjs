/** Makes a store in memory whose transactions take turns. Each works on a copy, which its commit puts in place. */
export function createStore (initialData) {
  let committed = initialData
  let lastTransaction = Promise.resolve()

  function transact (work) {
    const transaction = lastTransaction.then(async () => {
      const copy = structuredClone(committed)
      const result = await work(copy)
      committed = copy
      return result
    })
    lastTransaction = transaction.catch(() => {})
    return transaction
  }

  return {
    transact,

    /** Returns the data as a request sees it. A call in a group sees the group's own writes. */
    read: (request) => request.batch?.transaction ?? committed,

    /** Runs a write in the transaction of the request's group, or else in one of its own. */
    change: async (request, work) => request.batch?.transaction ? work(request.batch.transaction) : transact(work)
  }
}
