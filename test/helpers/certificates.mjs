import { generate } from 'selfsigned'

/** A self-signed certificate for 127.0.0.1, with its key. */
export async function createCertificate (commonName) {
  const { private: key, cert } = await generate([{ name: 'commonName', value: commonName }], {
    keyType: 'ec',
    algorithm: 'sha256',
    extensions: [{ name: 'subjectAltName', altNames: [{ type: 7, ip: '127.0.0.1' }] }]
  })
  return { key, cert }
}
