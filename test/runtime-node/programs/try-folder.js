// Opens the store in a folder, in a process or a worker thread, and says how that went.
// Arguments: the folder, and the file that has the DiskStore class. With `hold`, it stays until its input ends.
import { pathToFileURL } from 'node:url';

const [folder, file, hold] = process.argv.slice(2);
const { DiskStore } = await import(pathToFileURL(file).href);
const store = new DiskStore(folder);
console.log(
  await store.open().then(
    () => 'opened',
    ({ code }) => code,
  ),
);
if (hold) process.stdin.resume();
else await store.close();
