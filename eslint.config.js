'use strict'

const neostandard = require('neostandard')

const forbidImports = (files, regex, message) => ({
  files,
  rules: { 'no-restricted-imports': ['error', { patterns: [{ regex, message }] }] }
})

module.exports = [
  ...neostandard({ ts: true, filesTs: ['**/*.mts'], ignores: ['dist', '.tap', 'test/types/api.d.mts'] }),
  { rules: { '@stylistic/max-len': ['error', { code: 120 }] } },
  {
    files: ['**/*.{ts,mts}'],
    rules: { '@typescript-eslint/no-explicit-any': 'error' }
  },
  {
    files: ['{lib,types}/**/*.{ts,mts}'],
    rules: { '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }] }
  },
  // Each layer may import only the layers below it: route, formats, jobs, batch, dispatch, json.
  forbidImports(['lib/formats/**'], '/(route|jobs)/|/dispatch/(?!call-response)', 'A format never dispatches.'),
  forbidImports(['lib/jobs/**'], '/(route|formats)/', 'Jobs know neither HTTP nor a wire format.'),
  forbidImports(['lib/batch/**'], '/(route|formats|jobs)/', 'The core knows no wire format and no job.'),
  forbidImports(['lib/dispatch/**'], '/(route|formats|jobs|batch)/', 'A dispatcher knows no other call.'),
  forbidImports(['lib/integrations/**'], '/(route|formats|jobs)/', 'An integration knows no route, format or job.'),
  forbidImports(['lib/errors/**'], '^\\.\\./(?!\\.\\./types/)', 'Every layer imports the errors.'),
  forbidImports(['lib/json/**'], '^(?!\\./|node:)', 'The JSON reader knows nothing of batches.'),
  forbidImports(['lib/client/**'], '^(?!\\./|\\.\\./\\.\\./types/)', 'The client runs in browsers.'),
  forbidImports(['lib/pipeline/**'], '^(?!\\./|\\.\\./client/|\\.\\./\\.\\./types/)', 'The pipeline runs in browsers.')
]
