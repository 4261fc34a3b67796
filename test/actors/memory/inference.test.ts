import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';

const pathOf = (relative) => fileURLToPath(new URL(relative, import.meta.url));

test('types infer through the API, and an async body is a type error', () => {
  const tsc = [pathOf('../../../node_modules/typescript/bin/tsc'), '-p', pathOf('tsconfig.inference.json')];
  const { stdout, status } = spawnSync(process.execPath, tsc, { encoding: 'utf8' });
  expect({ stdout, status }).toEqual({ stdout: '', status: 0 });
});
