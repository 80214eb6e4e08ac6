// Runs the `console` blocks of the manual, which show a curl command and the JSON that it prints.

/** A page shows this string in place of a value that differs between runs, such as a job's id. */
const ANY_VALUE = '...'

/** Sends what a curl command would send. It knows the options that the docs use, and throws on any other. */
async function curl (command) {
  const [program, ...words] = Array.from(command.matchAll(/'([^']*)'|\S+/g), ([word, quoted]) => quoted ?? word)
  if (program !== 'curl') throw new Error(`A console block must run curl, and not ${program}`)
  const init = { headers: [] }
  let url
  while (words.length > 0) {
    const word = words.shift()
    if (word === '-H') init.headers.push(words.shift().split(/: (.*)/, 2))
    else if (word === '-X') init.method = words.shift()
    else if (word === '-d') init.body = words.shift()
    else if (word.startsWith('http://127.0.0.1:')) url = word
    else if (!['-N', '-g', '\\'].includes(word)) throw new Error(`Unknown word ${word} in ${command}`)
  }
  const response = await fetch(url, { method: 'body' in init ? 'POST' : 'GET', ...init })
  return response.text()
}

const parseJsonValues = (text) => text.trim().split(/\n(?=\{)/).map((json) => JSON.parse(json))

/** Copies `actual`, with the placeholder wherever `shown` has it. */
function maskVaryingValues (actual, shown) {
  if (shown === ANY_VALUE) return ANY_VALUE
  if (actual === null || typeof actual !== 'object') return actual
  if (Array.isArray(actual)) return actual.map((value, index) => maskVaryingValues(value, shown?.[index]))
  return Object.fromEntries(Object.entries(actual).map(([key, value]) => [key, maskVaryingValues(value, shown?.[key])]))
}

/** Runs each command of a block, and compares what it prints with the JSON below it, including the order of keys. */
export async function assertTranscript (t, { page, line, code }) {
  for (const transcript of code.split(/^\$ /m).slice(1)) {
    const [, command, output] = /^(.*?)\n(\{.*)$/s.exec(transcript)
    const shown = parseJsonValues(output)
    const printed = maskVaryingValues(parseJsonValues(await curl(command)), shown)
    t.equal(JSON.stringify(printed, null, 1), JSON.stringify(shown, null, 1), `${page}:${line} shows what curl prints`)
  }
}
