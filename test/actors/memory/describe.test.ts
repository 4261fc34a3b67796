import { expect, test } from 'vitest';
import { Cluster } from './cluster.ts';
import { Sample } from './fixtures.ts';

test('describe names the fields of a transaction, and preview is bounded', async () => {
  const cluster = new Cluster(1);
  const [sample] = await cluster.share(new Sample());
  await cluster.atomic(() => sample.map.set('new', sample.values[3]));
  const [memory] = cluster.memories;
  const { reads, writes } = memory.describe(memory.decode(cluster.log.at(-1).bytes)[0].transactions[0]);
  const namesOf = (fields) => fields.map(({ name }) => name.replace(/#[0-9a-f]{4}/, ''));
  expect(namesOf(reads)).toEqual([
    'Sample',
    'Sample.map',
    'Sample.values',
    'Array',
    'Array[3]',
    'Map',
    'Map["new"]',
  ]);
  expect(namesOf(writes)).toEqual(['Map["new"]', 'Map (shape)']);

  const sizeOf = (nodes = []) => nodes.reduce((sum, node) => sum + 1 + sizeOf(node.children), 0);
  expect([6, 1000].map((limit) => sizeOf(memory.preview(limit).registry))).toEqual([6, 20]);
  expect(JSON.parse(JSON.stringify(memory.preview(1000)))).toEqual(memory.preview(1000));
  expect(memory.preview(1)).toMatchObject({ objectCount: 7, registry: [{ key: 'value', size: 4 }] });
});
