import { fileURLToPath } from 'node:url'
import t from 'tap'
import ts from 'typescript'

const FILE = fileURLToPath(new URL('misspelt.mts', import.meta.url))
const OPTIONS = { strict: true, module: ts.ModuleKind.Node20, lib: ['lib.es2020.d.ts'], types: [], skipLibCheck: true }

/** Compiles code as if it were a file of this folder, and returns the messages of its errors. */
function listErrors (code) {
  const host = ts.createCompilerHost(OPTIONS)
  const { readFile } = host
  host.readFile = (path) => ts.sys.resolvePath(path) === FILE ? code : readFile(path)
  const program = ts.createProgram([FILE], OPTIONS, host)
  const errors = program.getSemanticDiagnostics(program.getSourceFile(FILE))
  return errors.map(({ messageText }) => ts.flattenDiagnosticMessageText(messageText, '\n'))
}

t.test('a mistyped path is named, also where other routes need a request', async (t) => {
  const errors = listErrors(`
    import { createPipeline } from 'fastify-batch/pipeline'
    interface Paths { '/tasks': { get: {} }, '/tasks/{id}': { get: { parameters: { path: { id: number } } } } }

    await createPipeline<Paths>()((api) => api.get('/taks'))
  `)

  t.match(errors, [/^Argument of type '"\/taks"' is not assignable/])
})

t.test('a misspelt field gets one short error that suggests the right one', async (t) => {
  const errors = listErrors(`
    import { createPipeline } from 'fastify-batch/pipeline'
    interface Post { title: string, editor: { nickname: string } | null }
    interface Paths { '/posts': { get: { responses: { 200: { content: { 'application/json': Post[] } } } } } }

    const run = createPipeline<Paths>({ throwOnError: true })
    const feed = await run((api) => api.each(api.get('/posts').body, (post) => ({
      title: post.titel,
      editor: api.when(post.editor, (editor) => editor.nikname)
    })))
    feed[0].editer
  `)

  t.equal(errors.length, 3)
  t.match(errors[0], /^Property 'titel' does not exist on type .*Post.* Did you mean 'title'\?$/)
  t.match(errors[1], /^Property 'nikname' does not exist on type .* Did you mean 'nickname'\?$/)
  t.match(errors[2], /^Property 'editer' does not exist on type .* Did you mean 'editor'\?$/)
  for (const error of errors) t.ok(error.length < 250, error)
})
