// Starts MySQL and MongoDB from the PATH, each on a temporary directory and a loopback port.

import { execFileSync } from 'node:child_process'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir, userInfo } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { MongoClient } from 'mongodb'
import { freePort, startService } from '../helpers/service.mjs'

const createFolder = (name) => mkdtempSync(join(tmpdir(), `fastify-batch-${name}-`))

function stopAfterTest (t, stop, folder) {
  t.teardown(async () => {
    await stop('SIGKILL')
    rmSync(folder, { recursive: true })
  })
}

/** Returns the settings for a connection. */
export async function startMysql (t) {
  const folder = createFolder('mysql')
  const common = ['--no-defaults', `--user=${userInfo().username}`, `--datadir=${join(folder, 'data')}`]
  execFileSync('mysqld', [...common, '--initialize-insecure'], { stdio: 'pipe' })

  const port = await freePort()
  const network = ['--bind-address=127.0.0.1', `--port=${port}`, `--socket=${join(folder, 'socket')}`, '--mysqlx=OFF']
  stopAfterTest(t, await startService('mysqld', [...common, ...network], 'ready for connections'), folder)
  return { host: '127.0.0.1', port, user: 'root' }
}

/** Returns a connected client. The server is a replica set of one, because transactions need a replica set. */
export async function startMongodb (t) {
  const folder = createFolder('mongodb')
  const host = `127.0.0.1:${await freePort()}`
  const network = ['--bind_ip', '127.0.0.1', '--port', host.split(':')[1], '--nounixsocket']
  const args = ['--dbpath', folder, '--replSet', 'test', '--quiet', ...network]
  stopAfterTest(t, await startService('mongod', args, 'Waiting for connections'), folder)

  const client = await MongoClient.connect(`mongodb://${host}/?directConnection=true`)
  t.teardown(() => client.close())
  const admin = client.db('admin')
  await admin.command({ replSetInitiate: { _id: 'test', members: [{ _id: 0, host }] } })
  while (!(await admin.command({ hello: 1 })).isWritablePrimary) await sleep(50)
  return client
}
