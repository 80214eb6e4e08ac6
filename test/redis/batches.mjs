// These functions build batches for the route of worker.mjs.

/** Returns a write that notes its name in the journal and then takes `ms` milliseconds. */
export const work = (name, ms = 1, more) => ({ method: 'POST', url: `/work/${name}?ms=${ms}`, ...more })

/** Returns three writes that run one after another, of which the second takes `ms` milliseconds. */
export const chain = (ms, prefix = '') => ({
  a: work(`${prefix}a`),
  b: work(`${prefix}b`, ms, { dependsOn: ['a'] }),
  c: work(`${prefix}c`, 1, { dependsOn: ['b'] })
})
