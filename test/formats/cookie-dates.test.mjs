import t from 'tap'
import { parseCookieDate } from '../../dist/batch/cookies/date.js'
import { createApp, replyUrl, run } from '../helpers/app.mjs'

t.test('a date is read as RFC 6265 reads it', async (t) => {
  const dates = {
    'Sun, 06 Nov 1994 08:49:37 GMT': '1994-11-06T08:49:37Z',
    'Sunday, 06-Nov-94 08:49:37 GMT': '1994-11-06T08:49:37Z',
    'Sun Nov  6 08:49:37 1994': '1994-11-06T08:49:37Z',
    '1 january 69 1:2:3 +0500': '2069-01-01T01:02:03Z'
  }
  const ignored = [
    '0', '-1', '', '1970-01-01T00:00:00Z', '01 Jan 1970', '01 Jan 00:00:00', '31 Feb 1970 00:00:00',
    '01 Jan 1600 00:00:00', '01 Jan 1970 24:00:00', '01 Jan 1970 00:60:00', '01 Jan 1970 00:00:60'
  ]

  for (const [text, date] of Object.entries(dates)) t.equal(parseCookieDate(text), Date.parse(date), text)
  for (const text of ignored) t.equal(parseCookieDate(text), undefined, text)
})

t.test('a cookie with Expires=0 reaches the next call', async (t) => {
  const app = await createApp(t)

  const { next } = await run(app, {
    login: replyUrl({ 'set-cookie': 'sid=1; Path=/; Expires=0' }),
    next: { url: '/echo', dependsOn: ['login'] }
  })

  t.equal(next.body.headers.cookie, 'sid=1')
})
