import { createBatchFetch } from 'fastify-batch/client'
import { createElement, showTimelines } from './draw.mjs'

const pickDelay = (index) => index % 15 === 9 ? 200 : 10 + index % 4 * 10
const URLS = Array.from({ length: 30 }, (_, index) => `/thumbnails/${index + 1}?ms=${pickDelay(index)}`)

const loadAll = (get, now) => Promise.all(URLS.map(async (label) => {
  const image = await (await get(label)).blob()
  return { label, image, start: 0, end: now() }
}))

const LOADERS = {
  separate: loadAll,
  batched: (send, now) => loadAll(createBatchFetch({ fetch: send }), now),
  streamed: (send, now) => loadAll(createBatchFetch({ fetch: send, stream: true }), now)
}

showTimelines(LOADERS, ({ label, image }) => {
  const src = URL.createObjectURL(image)
  return createElement('img', { src, alt: label, onload: () => URL.revokeObjectURL(src) })
})
