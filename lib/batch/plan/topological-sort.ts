/** A depth-first walk on a stack of its own, so that no length of chain overflows the real one. */
export function topologicalSort<Node> (
  nodes: readonly Node[],
  dependenciesOf: (node: Node) => readonly Node[],
  cycleError: (cycle: Node[]) => Error
): Node[] {
  const sorted = new Set<Node>()
  const entered = new Set<Node>()
  const trail: Array<{ node: Node, left: Iterator<Node> }> = []
  const enter = (node: Node): void => {
    if (sorted.has(node)) return
    if (entered.has(node)) {
      const path = trail.map((step) => step.node)
      throw cycleError(path.slice(path.indexOf(node)))
    }
    entered.add(node)
    trail.push({ node, left: dependenciesOf(node).values() })
  }

  for (const start of nodes) {
    enter(start)
    while (trail.length > 0) {
      const { node, left } = trail[trail.length - 1]
      const next = left.next()
      if (next.done === true) {
        sorted.add(node)
        trail.pop()
      } else {
        enter(next.value)
      }
    }
  }
  return [...sorted]
}
