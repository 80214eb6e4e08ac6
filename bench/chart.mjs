const WIDTH = 880
const LABEL_WIDTH = 200
const PANEL_WIDTH = 340
const LONGEST_BAR = 285
const TOP = 64
const ROW_HEIGHT = 28

const text = (x, y, content, attributes = '') => `<text x="${x}" y="${y}" ${attributes}>${content}</text>`

function panel ({ title, size }, index, rows) {
  const left = LABEL_WIDTH + index * PANEL_WIDTH
  const scale = LONGEST_BAR / Math.max(...rows.map((row) => row[size]))
  const bars = rows.flatMap((row, place) => {
    const top = TOP + place * ROW_HEIGHT
    const width = Math.round(row[size] * scale)
    return [
      `<rect x="${left}" y="${top}" width="${width}" height="18" fill="${row.ours ? '#0a69da' : '#9aa4af'}"/>`,
      text(left + width + 6, top + 14, row[size].toFixed(row[size] < 10 ? 2 : 1))
    ]
  })
  return [text(left, TOP - 10, title, 'font-weight="bold"'), ...bars]
}

/** Bars for rows of `{ label, ours, small, large }`, as SVG. */
export function chartOf (rows) {
  const height = TOP + rows.length * ROW_HEIGHT + 8
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" font-family="sans-serif" font-size="13" fill="#1f2328">`,
    '<rect width="100%" height="100%" fill="#fff"/>',
    text(12, 24, 'Server CPU a call in batches of 20, relative to a plain request. Shorter is better.', 'font-size="15"'),
    ...rows.map(({ label }, place) => text(LABEL_WIDTH - 8, TOP + place * ROW_HEIGHT + 14, label, 'text-anchor="end"')),
    ...[{ title: '138 B of JSON', size: 'small' }, { title: '100 KB of JSON', size: 'large' }].flatMap((given, index) => panel(given, index, rows)),
    '</svg>\n'
  ].join('\n')
}
