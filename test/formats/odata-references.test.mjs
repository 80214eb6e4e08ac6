import t from 'tap'
import { assertRefused, createApp, post, run } from '../helpers/app.mjs'

const ENTITY = { Building: "O'Hara & 2", Floor: { Number: 3 }, Gone: null, Tags: ['a', 1] }
const FIRST = { id: '1', method: 'get', url: '/echo/people(1)?$select=Building' }
const CREATE = { id: '1', method: 'post', url: '/create' }

async function setUp (t) {
  const app = await createApp(t, { format: 'odata', transaction: (run) => run() })
  app.get('/echo/people(1)', async () => ENTITY)
  app.post('/create', { config: { batchAtomic: true } }, async (_request, reply) =>
    reply.header('location', '/a("&\')').send()
  )
  const writeBatch = (first, second) => ({ requests: [first, { id: '2', method: 'get', dependsOn: ['1'], ...second }] })
  const after = async (first, second) => (await run(app, writeBatch(first, second))).responses[1]
  return { app, writeBatch, after }
}

t.test('after anything but a POST, $id starts at the URL of that request', async (t) => {
  const { after } = await setUp(t)
  for (const method of ['get', 'patch']) {
    t.equal((await after({ ...FIRST, method }, { url: '$1/Orders?a=1' })).body.url, '/echo/people(1)/Orders?a=1')
  }
})

t.test('in an expression, $id/path is that value as a literal', async (t) => {
  const { after } = await setUp(t)
  const cases = [
    ['$filter=Building eq $1/Building', { $filter: "Building eq 'O''Hara & 2'" }],
    ['%24filter=Floor%20eq%20%241%2FFloor%2FNumber', { $filter: 'Floor eq 3' }],
    ['a=1&filter=f($1/Gone,$1/Tags/1)&@p=$1/Tags', { a: '1', filter: 'f(null,1)', '@p': "('a',1)" }],
    ["$filter=a eq 'it''s $1/Floor' or b eq $1/Tags/0", { $filter: "a eq 'it''s $1/Floor' or b eq 'a'" }],
    ['$filter=$it/a eq $9/b&$expand=a($1=2)', { $filter: '$it/a eq $9/b', $expand: 'a($1=2)' }],
    ['price=$1&$search=for $1', { price: '$1', $search: 'for $1' }]
  ]
  for (const [query, received] of cases) {
    t.strictSame((await after(FIRST, { url: `/echo?${query}` })).body.query, received, query)
  }
  for (const path of ['Missing', 'Floor']) {
    t.equal((await after(FIRST, { url: `/echo?$filter=a eq $1/${path}` })).status, 424)
  }
})

t.test('in a link, $id is the URL of the entity, and other text stays', async (t) => {
  const { after } = await setUp(t)
  const location = '/a("&\')'
  const put = async (first, body, headers) =>
    (await after(first, { method: 'put', url: '/echo', body, headers })).body.text
  const text = { name: '$1', note: 'é "a@odata.bind": "$1"', 'a@odata.bind': '$9', b: { uri: '$1' } }
  const cases = [
    [{ 'Parent@odata.bind': '$1', name: 'é $1' }, { 'Parent@odata.bind': location, name: 'é $1' }],
    [{ 'All@bind': ['x', '$1/y'] }, { 'All@bind': ['x', `${location}/y`] }],
    [{ '@odata.id': '$1' }, { '@odata.id': location }],
    [{ a: { __metadata: { uri: '$1' } } }, { a: { __metadata: { uri: location } } }],
    [{ uri: '$1' }, { uri: location }],
    [text, text]
  ]
  for (const [body, received] of cases) t.strictSame(JSON.parse(await put(CREATE, body)), received)

  t.equal(await put(FIRST, { '@id': '$1' }), '{"@id":"/echo/people(1)"}')
  t.equal(
    await put(CREATE, '<ref id="$1">$1</ref>', ['content-type: text/xml']),
    '<ref id="/a(&#34;&#38;&#39;)">$1</ref>'
  )
  t.equal(await put(CREATE, ' id="$1"', ['content-type: text/plain']), ' id="$1"')
})

t.test('a reference needs its request, or the group of that, in dependsOn', async (t) => {
  const { app, writeBatch } = await setUp(t)
  const group = ['a', 'b'].map((id) => ({ ...CREATE, id, atomicityGroup: 'g' }))
  const afterGroup = (id) => ({
    requests: [...group, { id: 'c', method: 'put', url: '/echo', dependsOn: ['g'], body: { '@id': `$${id}` } }]
  })
  const refusals = [
    [writeBatch(FIRST, { url: '/echo?$filter=a eq $1/b', dependsOn: [] }), 'refers to "1". Add that to "dependsOn"'],
    [writeBatch(FIRST, { url: `/echo?$filter=a eq $1${'/b'.repeat(33)}` }), 'over 32 steps'],
    [afterGroup('g'), 'refers to the group "g"']
  ]
  for (const [batch, message] of refusals) assertRefused(t, app, await post(app, batch), 400, 'INVALID_CALL', message)

  t.match((await run(app, afterGroup('b'))).responses[2].body.text, '/a(')
})
