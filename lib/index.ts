import { batchPlugin } from './plugin.js'

// Node finds the names for `import` by reading these very lines.
module.exports = batchPlugin
module.exports.default = batchPlugin
module.exports.batchPlugin = batchPlugin
// Keeps tsc from marking the module `__esModule`, which makes bundlers disagree on its default export.
export = batchPlugin
