// Finds the statements that control a transaction in a query's text. It reads only as much of PostgreSQL's syntax as
// it takes to tell where a statement ends and which words it starts with.

/** From the weakest to the strictest. PostgreSQL treats the first as the second. */
export const ISOLATION_LEVELS = ['read uncommitted', 'read committed', 'repeatable read', 'serializable'] as const

export type IsolationLevel = typeof ISOLATION_LEVELS[number]

export interface TransactionModes {
  readonly isolation: IsolationLevel | undefined
  readonly isReadOnly: boolean
}

export type Control =
  | { readonly kind: 'begin' | 'start' | 'set transaction', readonly modes: TransactionModes }
  | { readonly kind: 'commit' | 'rollback', readonly isChained: boolean }
  | { readonly kind: 'savepoint' | 'release' | 'rollback to' | 'two-phase' }

export interface Statement {
  readonly text: string
  /** It is `undefined` for an ordinary statement. */
  readonly control: Control | undefined
}

const MAY_HAVE_CONTROL = /\b(?:begin|commit|end|rollback|abort|savepoint|release|transaction)\b/i
/** The longest control statement is START TRANSACTION with all its modes. */
const MAX_WORDS = 12

const LINE_COMMENT = /--[^\r\n]*/
const BLOCK_COMMENT_START = /\/\*/
const ESCAPE_STRING = /[eE]'[^'\\]*(?:(?:\\[^]|'')[^'\\]*)*'/
const QUOTED = /'[^']*'|"[^"]*"/
const DOLLAR_QUOTE = /\$(?:[A-Za-z_\u0080-\uffff][\w\u0080-\uffff]*)?\$/
const WORD = /[A-Za-z_\u0080-\uffff][\w$\u0080-\uffff]*/
const TOKEN = [LINE_COMMENT, BLOCK_COMMENT_START, ESCAPE_STRING, QUOTED, DOLLAR_QUOTE, WORD, /;/]
  .map(({ source }) => source)
  .join('|')

/** Splits a text into its statements if one of them controls a transaction. Otherwise it returns `undefined`. */
export function splitAtControls (text: string): Statement[] | undefined {
  if (!MAY_HAVE_CONTROL.test(text)) return undefined

  const statements: Statement[] = []
  let start = 0
  let words: string[] = []
  const endStatement = (end: number): void => {
    if (words.length > 0) statements.push({ text: text.slice(start, end), control: parseControl(words.join(' ')) })
    start = end + 1
    words = []
  }
  for (const { token, index } of readTokens(text)) {
    if (token === ';') endStatement(index)
    else if (words.length < MAX_WORDS) words.push(token)
  }
  endStatement(text.length)
  return statements.some(({ control }) => control !== undefined) ? statements : undefined
}

/** Yields semicolons, words in lower case, and one quotation mark for anything that is quoted. */
function * readTokens (text: string): Generator<{ token: string, index: number }> {
  const pattern = new RegExp(TOKEN, 'g')
  for (let match = pattern.exec(text); match !== null; match = pattern.exec(text)) {
    const { 0: token, index } = match
    if (token === '/*') {
      pattern.lastIndex = findCommentEnd(text, index)
    } else if (token.startsWith('$')) {
      const closing = text.indexOf(token, pattern.lastIndex)
      pattern.lastIndex = closing === -1 ? text.length : closing + token.length
      yield { token: "'", index }
    } else if (!token.startsWith('--')) {
      yield { token: token.endsWith("'") || token.endsWith('"') ? "'" : token.toLowerCase(), index }
    }
  }
}

/** Block comments nest in PostgreSQL. */
function findCommentEnd (text: string, start: number): number {
  const marks = /\/\*|\*\//g
  marks.lastIndex = start
  let depth = 0
  for (let mark = marks.exec(text); mark !== null; mark = marks.exec(text)) {
    depth += mark[0] === '/*' ? 1 : -1
    if (depth === 0) return marks.lastIndex
  }
  return text.length
}

function parseControl (words: string): Control | undefined {
  const isChained = words.endsWith(' and chain')
  if (/^begin( |$)/.test(words)) return { kind: 'begin', modes: parseModes(words) }
  if (words.startsWith('start transaction')) return { kind: 'start', modes: parseModes(words) }
  if (/^set (local |session )?transaction (?!snapshot)/.test(words)) {
    return { kind: 'set transaction', modes: parseModes(words) }
  }
  if (/^(prepare transaction '|(commit|rollback) prepared )/.test(words)) return { kind: 'two-phase' }
  if (/^rollback (work |transaction )?to /.test(words)) return { kind: 'rollback to' }
  if (/^(commit|end)( |$)/.test(words)) return { kind: 'commit', isChained }
  if (/^(rollback|abort)( |$)/.test(words)) return { kind: 'rollback', isChained }
  if (words.startsWith('savepoint ')) return { kind: 'savepoint' }
  if (words.startsWith('release ')) return { kind: 'release' }
  return undefined
}

function parseModes (words: string): TransactionModes {
  return {
    isolation: ISOLATION_LEVELS.find((level) => words.includes(`isolation level ${level}`)),
    isReadOnly: words.includes('read only')
  }
}
