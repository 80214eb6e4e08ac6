import { afterCommit } from './dispatch/transaction/index.js'
import { batchPlugin } from './plugin.js'

// Node finds the names that `import` offers by reading these assignments, so each must be spelt out.
module.exports = batchPlugin
module.exports.default = batchPlugin
module.exports.batchPlugin = batchPlugin
module.exports.afterCommit = afterCommit
// This keeps tsc from marking the module `__esModule`, which makes bundlers disagree on its default export.
export = batchPlugin
