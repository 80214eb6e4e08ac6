import { runTogether } from './helpers/run-together.mjs'

runTogether('pipeline')
