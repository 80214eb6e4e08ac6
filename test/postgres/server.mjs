import { execFileSync } from 'node:child_process'
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { freePort, startService } from '../helpers/service.mjs'

/** Debian keeps the server's programs off the PATH. */
const DEBIAN = '/usr/lib/postgresql'
const program = (name) => existsSync(DEBIAN) ? join(DEBIAN, readdirSync(DEBIAN).sort().at(-1), 'bin', name) : name

/** It will not run as root. */
function account () {
  if (process.getuid?.() !== 0) return {}
  const [uid, gid] = ['-u', '-g'].map((flag) => Number(execFileSync('id', [flag, 'postgres'])))
  return { uid, gid }
}

/** A PostgreSQL server on a temporary directory and a loopback port. Gives the settings for a connection. */
export async function startPostgres (t) {
  const folder = mkdtempSync(join(tmpdir(), 'fastify-batch-postgres-'))
  const options = { ...account(), cwd: folder, env: { ...process.env, LC_ALL: 'C' } }
  if (options.uid !== undefined) chownSync(folder, options.uid, options.gid)
  execFileSync(program('initdb'), ['-D', folder, '-U', 'test', '-A', 'trust', '--no-sync'], options)

  const port = await freePort()
  const args = ['-D', folder, '-h', '127.0.0.1', '-p', String(port), '-k', '', '-F']
  const stop = await startService(program('postgres'), args, 'ready to accept connections', options)
  t.teardown(async () => {
    await stop('SIGINT')
    rmSync(folder, { recursive: true })
  })
  return { host: '127.0.0.1', port, user: 'test', database: 'postgres' }
}
