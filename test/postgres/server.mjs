import { execFileSync } from 'node:child_process'
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { freePort, startService } from '../helpers/service.mjs'

/** Debian keeps the server's programs off the PATH. */
const DEBIAN_FOLDER = '/usr/lib/postgresql'

function findProgram (name) {
  return existsSync(DEBIAN_FOLDER) ? join(DEBIAN_FOLDER, readdirSync(DEBIAN_FOLDER).sort().at(-1), 'bin', name) : name
}

/** PostgreSQL refuses to run as root. */
function findAccount () {
  if (process.getuid?.() !== 0) return {}
  const [uid, gid] = ['-u', '-g'].map((flag) => Number(execFileSync('id', [flag, 'postgres'])))
  return { uid, gid }
}

/** Starts PostgreSQL on a temporary directory and a loopback port, and returns the settings for a connection. */
export async function startPostgres (t) {
  const folder = mkdtempSync(join(tmpdir(), 'fastify-batch-postgres-'))
  const options = { ...findAccount(), cwd: folder, env: { ...process.env, LC_ALL: 'C' } }
  if (options.uid !== undefined) chownSync(folder, options.uid, options.gid)
  execFileSync(findProgram('initdb'), ['-D', folder, '-U', 'test', '-A', 'trust', '--no-sync'], options)

  const port = await freePort()
  const args = ['-D', folder, '-h', '127.0.0.1', '-p', String(port), '-k', '', '-F', '-c', 'deadlock_timeout=50ms']
  const stop = await startService(findProgram('postgres'), args, 'ready to accept connections', options)
  t.teardown(async () => {
    await stop('SIGINT')
    rmSync(folder, { recursive: true })
  })
  return { host: '127.0.0.1', port, user: 'test', database: 'postgres' }
}
