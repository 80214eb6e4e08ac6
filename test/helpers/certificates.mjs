import { execFileSync } from 'node:child_process'

/** A self-signed certificate for 127.0.0.1, with its key. */
export function createCertificate (commonName) {
  const pem = execFileSync('openssl', [
    'req', '-x509', '-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:prime256v1', '-nodes', '-days', '1',
    '-subj', `/CN=${commonName}`, '-addext', 'subjectAltName=IP:127.0.0.1', '-keyout', '-'
  ], { encoding: 'utf8', stdio: ['ignore', 'pipe', 'pipe'] })
  const split = pem.indexOf('-----BEGIN CERTIFICATE')
  return { key: pem.slice(0, split), cert: pem.slice(split) }
}
