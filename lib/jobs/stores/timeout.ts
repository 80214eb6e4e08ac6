/** A store that takes longer counts as out of reach. */
const STORE_PATIENCE = 3000

/** The same promise, but rejected if the store keeps it waiting or throws. */
export async function askStore<Answer> (ask: () => Promise<Answer>): Promise<Answer> {
  let timer: NodeJS.Timeout | undefined
  const late = new Promise<never>((_resolve, reject) => {
    timer = setTimeout(() => reject(new Error(`The job store did not answer in ${STORE_PATIENCE} ms`)), STORE_PATIENCE)
  })
  try {
    return await Promise.race([ask(), late])
  } finally {
    clearTimeout(timer)
  }
}
