import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { machines } from 'paxos-stm/machines';
import { expect, test } from 'vitest';

const PAGE = fileURLToPath(new URL('../../docs/architecture.md', import.meta.url));
const MARKER = '<!-- diagrams -->\n';

const childrenOf = (node) => Object.values(node.states);
const idOf = (node) => node.path.join('_') || 'any';

function statesIn(node) {
  const first = node.type === 'compound' ? [`[*] --> ${idOf(node.initial.target[0])}`] : [];
  const states = childrenOf(node).flatMap((child) => {
    const declaration = `state "${child.key}" as ${idOf(child)}`;
    if (child.type === 'atomic') return declaration;
    return [`${declaration} {`, ...statesIn(child).map((line) => `  ${line}`), '}'];
  });
  return [...states, ...first];
}

function arrowsFrom(node) {
  const labelsByTarget = new Map();
  for (const { target, eventType, guard } of [
    ...[...node.transitions.values()].flat(),
    ...(node.always ?? []),
  ]) {
    if (!target) continue;
    const label = eventType || (typeof guard === 'string' ? `[${guard}]` : 'always');
    labelsByTarget.set(target[0], new Set(labelsByTarget.get(target[0])).add(label));
  }
  const arrows = [...labelsByTarget].map(
    ([to, labels]) => `${idOf(node)} --> ${idOf(to)}: ${[...labels].join(', ')}`,
  );
  return [...arrows, ...childrenOf(node).flatMap(arrowsFrom)];
}

function sectionOf([name, { root }]) {
  const lines = ['direction LR', ...statesIn(root), ...arrowsFrom(root)].map((line) => `  ${line}\n`);
  return `\n### ${name}\n\n\`\`\`mermaid\nstateDiagram-v2\n${lines.join('')}\`\`\`\n`;
}

test('the diagrams of docs/architecture.md are those of the machines', async () => {
  const [prose] = readFileSync(PAGE, 'utf8').split(MARKER);
  await expect(prose + MARKER + Object.entries(machines).map(sectionOf).join('')).toMatchFileSnapshot(PAGE);
});
