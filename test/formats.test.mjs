import { runTogether } from './helpers/run-together.mjs'

runTogether('formats')
