// Appends pairs of records to a store for ever, and prints the number of each finished write.
import { writeSync } from 'node:fs';
import { DiskStore } from '../../../runtime-node/store/disk-store.ts';

const store = new DiskStore(process.argv[2]);
await store.open();
for (let n = (await store.keys('a/')).length; ; n++) {
  const value = new Uint8Array(40_000).fill(n);
  await store.write([
    { key: `a/${n}`, value },
    { key: `b/${n}`, value },
  ]);
  writeSync(1, `${n}\n`);
}
