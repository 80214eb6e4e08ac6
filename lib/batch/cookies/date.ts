const DELIMITERS = /[\t\x20-\x2f\x3b-\x40\x5b-\x60\x7b-\x7e]+/
const TIME = /^(\d\d?):(\d\d?):(\d\d?)(?!\d)/
const DAY = /^\d\d?(?!\d)/
const YEAR = /^\d{2,4}(?!\d)/
const MONTHS = ['jan', 'feb', 'mar', 'apr', 'may', 'jun', 'jul', 'aug', 'sep', 'oct', 'nov', 'dec']

/**
 * Parses the `Expires` attribute as a browser does (RFC 6265, section 5.1.1), and returns `undefined` for a value that
 * a browser ignores. `Date.parse` differs both ways: it reads "0" as the year 2000, and it assumes local time.
 */
export function parseCookieDate (text: string): number | undefined {
  let time: number[] | undefined
  let day: number | undefined
  let month: number | undefined
  let year: number | undefined
  for (const token of text.split(DELIMITERS)) {
    const clock = TIME.exec(token)
    const monthIndex = MONTHS.indexOf(token.slice(0, 3).toLowerCase())
    if (time === undefined && clock !== null) time = clock.slice(1).map(Number)
    else if (day === undefined && DAY.test(token)) day = Number.parseInt(token, 10)
    else if (month === undefined && monthIndex !== -1) month = monthIndex
    else if (year === undefined && YEAR.test(token)) year = Number.parseInt(token, 10)
  }
  if (time === undefined || day === undefined || month === undefined || year === undefined) return

  if (year < 100) year += year < 70 ? 2000 : 1900
  const [hour, minute, second] = time
  if (year < 1601 || hour > 23 || minute > 59 || second > 59) return
  const date = new Date(Date.UTC(year, month, day, hour, minute, second))
  // A day that the month does not have rolls over into the next month.
  return date.getUTCDate() === day ? date.getTime() : undefined
}
