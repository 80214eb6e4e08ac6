import { generate } from 'selfsigned'

const IP_ADDRESS_NAME_TYPE = 7

/** Creates a self-signed certificate for 127.0.0.1, and its key. */
export async function createCertificate (commonName) {
  const { private: key, cert } = await generate([{ name: 'commonName', value: commonName }], {
    keyType: 'ec',
    algorithm: 'sha256',
    extensions: [{ name: 'subjectAltName', altNames: [{ type: IP_ADDRESS_NAME_TYPE, ip: '127.0.0.1' }] }]
  })
  return { key, cert }
}
