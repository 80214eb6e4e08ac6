/** A store in memory whose transactions take turns. Each works on a copy, which its commit puts in place. */
export function createStore (data) {
  let last = Promise.resolve()
  return {
    get data () {
      return data
    },

    transact (work) {
      const turn = last.then(async () => {
        const draft = structuredClone(data)
        const result = await work(draft)
        data = draft
        return result
      })
      last = turn.catch(() => {})
      return turn
    }
  }
}
