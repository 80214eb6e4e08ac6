export const element = (tag, properties) => Object.assign(document.createElement(tag), properties)

async function load (way, roundTrip) {
  let requests = 0
  const send = (input, init) => {
    const request = new Request(input, init)
    request.headers.set('x-round-trip', roundTrip)
    requests++
    return fetch(request, { cache: 'no-store' })
  }
  const start = performance.now()
  const rows = await way(send, () => Math.round(performance.now() - start))
  return { rows, requests, time: Math.max(...rows.map(({ end }) => end)) }
}

function draw (section, { rows, requests, time }, scale, markOf) {
  const share = (milliseconds) => `calc((100% - var(--mark)) * ${milliseconds / scale})`
  section.querySelector('p').textContent = `${requests} HTTP request${requests === 1 ? '' : 's'}, done in ${time} ms`
  section.querySelector('ol').replaceChildren(...rows.map((row) => {
    const { label, start, end } = row
    const line = element('li', { title: `${label}: ${end} ms` })
    line.append(element('span', { style: `margin-left: ${share(start)}; width: ${share(end - start)}` }), markOf(row))
    return line
  }))
  const ends = ['0', `${scale} ms`].map((textContent) => element('span', { textContent }))
  section.querySelector('footer').replaceChildren(...ends)
}

/** Runs each way and draws its rows into the section of its name, now and whenever the form is sent. */
export function showTimelines (ways, markOf) {
  const form = document.querySelector('form')
  const [status, button] = [form.querySelector('output'), form.querySelector('button')]
  form.addEventListener('submit', async (event) => {
    event.preventDefault()
    button.disabled = true
    status.value = 'Loading…'
    try {
      const runs = new Map()
      // One way at a time, so that they do not compete for the browser's six connections.
      for (const [name, way] of Object.entries(ways)) runs.set(name, await load(way, form.roundTrip.value))
      const scale = Math.ceil(Math.max(...Array.from(runs.values(), ({ time }) => time)) / 100) * 100
      for (const [name, run] of runs) draw(document.getElementById(name), run, scale, markOf)
      status.value = 'Done'
    } catch (error) {
      status.value = `Failed: ${error.message}`
    }
    button.disabled = false
  })
  form.requestSubmit()
}
