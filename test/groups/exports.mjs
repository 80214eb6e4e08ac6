// A folder with its own package.json cannot import this package by name, so the database tests go through this file.

export { afterCommit, default as batchPlugin } from 'fastify-batch'
export { outsideGroup, postgresTransaction, prismaExtension } from 'fastify-batch/postgres'
