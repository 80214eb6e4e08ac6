/**
 * Sorts nodes so that each comes after its dependencies, and otherwise keeps their order. The depth-first walk uses a
 * stack of its own, so that a long chain cannot overflow the call stack.
 */
export function topologicalSort<Node> (
  nodes: readonly Node[],
  getDependencies: (node: Node) => readonly Node[],
  createCycleError: (cycle: Node[]) => Error
): Node[] {
  const sorted = new Set<Node>()
  const entered = new Set<Node>()
  const stack: Array<{ node: Node, unvisited: Iterator<Node> }> = []
  const enter = (node: Node): void => {
    if (sorted.has(node)) return
    if (entered.has(node)) {
      const path = stack.map((step) => step.node)
      throw createCycleError(path.slice(path.indexOf(node)))
    }
    entered.add(node)
    stack.push({ node, unvisited: getDependencies(node).values() })
  }

  for (const start of nodes) {
    enter(start)
    while (stack.length > 0) {
      const { node, unvisited } = stack[stack.length - 1]
      const next = unvisited.next()
      if (next.done === true) {
        sorted.add(node)
        stack.pop()
      } else {
        enter(next.value)
      }
    }
  }
  return [...sorted]
}
