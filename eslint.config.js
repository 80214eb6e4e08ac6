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
  forbidImports(['lib/formats/**'], '/route/|/dispatch/(?!result)', 'A format never dispatches.'),
  forbidImports(['lib/batch/**'], '/(route|formats|jobs)/', 'The core knows no wire format.'),
  forbidImports(['lib/jobs/**'], '/(route|formats)/', 'Jobs know neither HTTP nor a wire format.'),
  forbidImports(['lib/dispatch/**'], '/(route|formats|jobs|batch)/', 'A dispatcher knows no other call.'),
  forbidImports(['lib/{client,pipeline}/**'], '^(?!\\./|\\.\\./client/|\\.\\./\\.\\./types/)', 'These run in browsers.')
]
