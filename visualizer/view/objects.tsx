import type { PreviewNode } from '../../actors/memory/describe.ts';
import { nameOf, type ReplicaView } from '../model/scene.ts';
import { Card } from './card.tsx';
import { counted, exactly } from './format.ts';

const MAX_INLINE_CHARACTERS = 24;

/** Its key is its text, so a new value is a new element, and lights up. */
const Value = ({ text }: { text: string }) => (
  <span key={text} class="value">
    {text}
  </span>
);

function Entry({ node: { key, text, size, children = [] } }: { node: PreviewNode }) {
  const line = [key, ...children.flatMap((child) => [child.key, child.text])].join(' ');
  const isFlat = size === children.length && children.every((child) => child.size === undefined);
  const isInline = isFlat && line.length <= MAX_INLINE_CHARACTERS;
  return (
    <li>
      <div title={`${key} ${text}`}>
        <b>{key}</b> {size === undefined ? <Value text={text} /> : <span class="type">{text}</span>}
        {isInline &&
          children.map((child, index) => (
            <span key={index} class="field">
              {' '}
              {child.key} <Value text={child.text} />
            </span>
          ))}
        {!isInline && size !== undefined && <span class="field type"> size {exactly(size)}</span>}
      </div>
      {!isInline && children.length > 0 && <Entries nodes={children} total={size} />}
    </li>
  );
}

function Entries({ nodes, total = 0 }: { nodes: PreviewNode[]; total?: number }) {
  return (
    <ul>
      {nodes.map((node, index) => (
        <Entry key={index} node={node} />
      ))}
      {total > nodes.length && <li class="type">and {exactly(total - nodes.length)} more</li>}
    </ul>
  );
}

export function Objects({ replica }: { replica: ReplicaView | undefined }) {
  const objects = replica?.report?.objects;
  const note = replica && objects && (
    <>
      {counted(objects.objectCount, 'object')} on <b>{nameOf(replica.id)}</b>
      {replica.absence && ', when last seen'}
    </>
  );
  return (
    <Card title="Objects" note={note}>
      <div class="scroll">
        {objects?.registry.length ? (
          <Entries nodes={objects.registry} />
        ) : (
          <p class="blank">Nothing is shared here.</p>
        )}
      </div>
    </Card>
  );
}
