import { statSync } from 'node:fs';
import * as nodeModule from 'node:module';
import { extname, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { ConfigurationError, messageOf } from '../../../actors/errors.ts';

/** `.js` as installed, and `.ts` where tsx is already running this package's source. */
const OWN_EXTENSION = extname(import.meta.url);

/** The absolute path of the program, which must exist. */
export function findApp(app: string): string {
  const path = resolve(app);
  if (statSync(path, { throwIfNoEntry: false })?.isFile()) return path;
  throw new ConfigurationError(`There is no file ${path}. Name a JavaScript or TypeScript file to run.`);
}

/** Runs a program as Node would, with TypeScript and decorators added. */
export async function loadApp(path: string, args: string[]): Promise<void> {
  process.argv = [process.execPath, path, ...args];
  await teachNode();
  try {
    await import(pathToFileURL(path).href);
  } catch (cause) {
    if (!messageOf(cause).includes('Top-level await is currently not supported')) throw cause;
    throw new ConfigurationError(
      `${messageOf(cause)}\nAn await outside a function needs an ES module. Add "type": "module" to package.json, or name the file .mts or .mjs.`,
      { cause },
    );
  }
}

async function teachNode(): Promise<void> {
  if (!('register' in nodeModule)) throw new ConfigurationError('paxos-stm run needs Node 20.6 or later.');
  if (OWN_EXTENSION !== '.ts') {
    (await import('tsx/cjs/api')).register();
    (await import('tsx/esm/api')).register();
  }
  nodeModule.register(`./decorator-hook${OWN_EXTENSION}`, import.meta.url);
}
