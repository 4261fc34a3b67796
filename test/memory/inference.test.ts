import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';

const pathOf = (relative) => fileURLToPath(new URL(relative, import.meta.url));

test.each([[[]], [['--experimentalDecorators']]])(
  'types infer through the API, with the flags %j',
  (flags) => {
    const tsc = [
      pathOf('../../node_modules/typescript/bin/tsc'),
      '-p',
      pathOf('tsconfig.inference.json'),
      ...flags,
    ];
    const { stdout, status } = spawnSync(process.execPath, tsc, { encoding: 'utf8' });
    expect({ stdout, status }).toEqual({ stdout: '', status: 0 });
  },
);
