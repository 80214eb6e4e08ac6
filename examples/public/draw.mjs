export const createElement = (tag, properties) => Object.assign(document.createElement(tag), properties)

async function measure (load, roundTrip) {
  let requests = 0
  const send = (input, init) => {
    const request = new Request(input, init)
    request.headers.set('x-round-trip', roundTrip)
    requests++
    return fetch(request, { cache: 'no-store' })
  }
  const start = performance.now()
  const rows = await load(send, () => Math.round(performance.now() - start))
  return { rows, requests, time: Math.max(...rows.map(({ end }) => end)) }
}

function drawTimeline (section, { rows, requests, time }, scale, createMark) {
  const toWidth = (milliseconds) => `calc((100% - var(--mark)) * ${milliseconds / scale})`
  section.querySelector('p').textContent = `${requests} HTTP request${requests === 1 ? '' : 's'}, done in ${time} ms`
  section.querySelector('ol').replaceChildren(...rows.map((row) => {
    const { label, start, end } = row
    const line = createElement('li', { title: `${label}: ${end} ms` })
    const bar = createElement('span', { style: `margin-left: ${toWidth(start)}; width: ${toWidth(end - start)}` })
    line.append(bar, createMark(row))
    return line
  }))
  const axisLabels = ['0', `${scale} ms`].map((textContent) => createElement('span', { textContent }))
  section.querySelector('footer').replaceChildren(...axisLabels)
}

/**
 * Runs each loader and draws its timeline into the section of its name, at once and whenever the form is sent. A loader
 * gets a `fetch` and a clock, and returns a row `{ label, start, end }` for each call.
 */
export function showTimelines (loaders, createMark) {
  const form = document.querySelector('form')
  const status = form.querySelector('output')
  const button = form.querySelector('button')
  form.addEventListener('submit', async (event) => {
    event.preventDefault()
    button.disabled = true
    status.value = 'Loading…'
    try {
      const runs = new Map()
      // The loaders take turns, so that they do not compete for the browser's six connections.
      for (const [name, load] of Object.entries(loaders)) runs.set(name, await measure(load, form.roundTrip.value))
      const scale = Math.ceil(Math.max(...Array.from(runs.values(), ({ time }) => time)) / 100) * 100
      for (const [name, run] of runs) drawTimeline(document.getElementById(name), run, scale, createMark)
      status.value = 'Done'
    } catch (error) {
      status.value = `Failed: ${error.message}`
    }
    button.disabled = false
  })
  form.requestSubmit()
}
