import type { BatchGroupOptions } from '../../types/groups.js'
import { FUNCTION, POSITIVE_INTEGER, type Rule } from './rules.js'

export const GROUP_RULES: Record<keyof BatchGroupOptions, Rule> = {
  transaction: FUNCTION,
  maxGroups: POSITIVE_INTEGER
}
