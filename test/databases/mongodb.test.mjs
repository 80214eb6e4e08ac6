import '../helpers/loopback-only.mjs'
import t from 'tap'
import { createRecipeApp, inGroup, listStatuses, testRecipe } from '../groups/recipe-contract.mjs'
import { run } from '../helpers/app.mjs'
import { startMongodb } from './servers.mjs'

const client = await startMongodb(t)
const notes = await client.db('shop').createCollection('notes')

const database = {
  heading: 'MongoDB',
  scope: { client },
  getter: 'getOptions',
  insert: (options, id) => notes.insertOne({ _id: id }, options),
  listNotes: () => notes.find().sort('_id').map(({ _id: id }) => id).toArray(),
  clear: () => notes.deleteMany()
}

testRecipe(t, database)

t.test('twenty groups that change one document all commit', async (t) => {
  const { app, route, getTarget } = await createRecipeApp(t, database)
  await notes.insertOne({ _id: 0, count: 0 })
  route((request) => notes.updateOne({ _id: 0 }, { $inc: { count: 1 } }, getTarget(request)))
  const send = (_, index) => run(app, { count: inGroup('/work'), note: inGroup(`/notes/${index + 1}`) })

  const answers = await Promise.all(Array.from({ length: 20 }, send))

  t.strictSame(answers.flatMap(listStatuses), Array(40).fill(200))
  t.strictSame([(await notes.findOne({ _id: 0 })).count, await notes.countDocuments()], [20, 21])
})
