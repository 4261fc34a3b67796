export interface Edge<Node> {
  from: Node;
  to: Node;
  reason: string;
}

/** What must come before what. There is an order that obeys it exactly if it has no cycle. */
export class Precedence<Node> {
  readonly #edgesFrom = new Map<Node, Edge<Node>[]>();

  add(from: Node | undefined, to: Node | undefined, reason: string): void {
    if (from === undefined || to === undefined || from === to) return;
    const edges = this.#edgesFrom.get(from) ?? [];
    edges.push({ from, to, reason });
    this.#edgesFrom.set(from, edges);
  }

  /** A short cycle, if there is any. */
  findCycle(): Edge<Node>[] | undefined {
    const node = this.#findNodeOnCycle();
    return node === undefined ? undefined : this.#shortestCycleThrough(node);
  }

  // Depth first with a stack of its own, since a long history would overflow the call stack.
  #findNodeOnCycle(): Node | undefined {
    const states = new Map<Node, 'onPath' | 'done'>();
    for (const root of this.#edgesFrom.keys()) {
      const path = states.has(root) ? [] : [{ node: root, next: 0 }];
      for (let top = path.at(-1); top; top = path.at(-1)) {
        const edge = this.#edgesFrom.get(top.node)?.[top.next++];
        states.set(top.node, edge ? 'onPath' : 'done');
        if (!edge) path.pop();
        else if (states.get(edge.to) === 'onPath') return edge.to;
        else if (!states.has(edge.to)) path.push({ node: edge.to, next: 0 });
      }
    }
    return undefined;
  }

  #shortestCycleThrough(start: Node): Edge<Node>[] {
    const reachedBy = new Map<Node, Edge<Node>>();
    const queue = [start];
    for (const node of queue) {
      for (const edge of this.#edgesFrom.get(node) ?? []) {
        if (reachedBy.has(edge.to)) continue;
        reachedBy.set(edge.to, edge);
        queue.push(edge.to);
      }
    }
    const cycle: Edge<Node>[] = [];
    for (let edge = reachedBy.get(start); edge; edge = reachedBy.get(edge.from)) {
      cycle.push(edge);
      if (edge.from === start) break;
    }
    return cycle.reverse();
  }
}
