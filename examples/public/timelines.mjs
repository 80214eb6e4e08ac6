import { createBatchFetch } from 'fastify-batch/client'

const URLS = Array.from({ length: 30 }, (_, index) => `/thumbnails/${index + 1}?ms=${index % 15 === 9 ? 200 : 10 + index % 4 * 10}`)

const WAYS = {
  separate: (send) => send,
  batched: (send) => createBatchFetch({ fetch: send }),
  streamed: (send) => createBatchFetch({ fetch: send, stream: true })
}

async function load (way, roundTrip) {
  let requests = 0
  const get = WAYS[way]((...args) => {
    requests++
    return fetch(...args)
  })
  const start = performance.now()
  const arrivals = await Promise.all(URLS.map(async (url) => {
    const image = await (await get(url, { headers: { 'x-round-trip': roundTrip } })).blob()
    return { image, time: performance.now() - start }
  }))
  return { way, requests, arrivals, times: arrivals.map(({ time }) => Math.round(time)) }
}

const element = (tag, properties) => Object.assign(document.createElement(tag), properties)

function draw ({ way, requests, arrivals, times }, scale) {
  const section = document.getElementById(way)
  section.querySelector('p').textContent = `${requests} HTTP request${requests === 1 ? '' : 's'}, done in ${Math.max(...times)} ms`
  section.querySelector('ol').replaceChildren(...arrivals.map(({ image, time }, index) => {
    const src = URL.createObjectURL(image)
    const row = element('li', { title: `${URLS[index]}: ${times[index]} ms` })
    row.append(
      element('span', { style: `width: calc((100% - 15px) * ${time / scale})` }),
      element('img', { src, alt: `Thumbnail ${index + 1}`, onload: () => URL.revokeObjectURL(src) })
    )
    return row
  }))
  section.querySelector('footer').replaceChildren(element('span', { textContent: '0' }), element('span', { textContent: `${scale} ms` }))
}

const form = document.querySelector('form')
const status = form.querySelector('output')
const button = form.querySelector('button')

form.addEventListener('submit', async (event) => {
  event.preventDefault()
  button.disabled = true
  status.value = 'Loading…'
  try {
    const runs = []
    // One way at a time, so that they do not compete for the browser's six connections.
    for (const way of Object.keys(WAYS)) runs.push(await load(way, form.roundTrip.value))
    const scale = Math.ceil(Math.max(...runs.flatMap(({ times }) => times)) / 100) * 100
    for (const run of runs) draw(run, scale)
    status.value = 'Done'
  } catch (error) {
    status.value = `Failed: ${error.message}`
  }
  button.disabled = false
})

form.requestSubmit()
