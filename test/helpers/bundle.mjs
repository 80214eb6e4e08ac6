import { gzipSync } from 'node:zlib'
import { build } from 'esbuild'

/** Counts the bytes of an entry point and all that it imports, bundled for a browser, minified and gzipped. */
export async function bundleSize (entryPoint) {
  const options = { bundle: true, minify: true, format: 'esm', platform: 'browser', write: false }
  const { outputFiles } = await build({ entryPoints: [entryPoint], ...options })
  return gzipSync(outputFiles[0].contents).length
}
