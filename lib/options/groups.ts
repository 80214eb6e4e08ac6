import type { BatchGroupOptions } from '../../types/groups.js'
import { FUNCTION, type Rule } from './rules.js'

export const GROUP_RULES: Record<keyof BatchGroupOptions, Rule> = {
  transaction: FUNCTION
}
