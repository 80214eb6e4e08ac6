export const TIMED_OUT = Symbol('timed out')

/** Settles as the promise does, or resolves to `TIMED_OUT` if that takes too long. It leaves no timer running. */
export async function waitAtMost<Result> (
  milliseconds: number,
  promise: Promise<Result>
): Promise<Result | typeof TIMED_OUT> {
  let timer: NodeJS.Timeout | undefined
  const timedOut = new Promise<typeof TIMED_OUT>((resolve) => {
    timer = setTimeout(() => resolve(TIMED_OUT), milliseconds)
  })
  try {
    return await Promise.race([promise, timedOut])
  } finally {
    clearTimeout(timer)
  }
}
