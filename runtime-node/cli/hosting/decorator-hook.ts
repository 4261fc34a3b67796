import type { LoadHook } from 'node:module';
import { fileURLToPath } from 'node:url';

const OWN_JAVASCRIPT = /^file:(?!.*\/node_modules\/).*\.m?js(?:\?|$)/;
/** A false match, as in a comment, costs only a needless compilation. */
const DECORATOR = /(?:^|[;{(=]|\bexport|\bdefault)[ \t]*@[\w$(]/m;

/** Compiles decorators in JavaScript modules. Node cannot parse them, and tsx leaves such files alone. */
export const load: LoadHook = async (url, context, nextLoad) => {
  const loaded = await nextLoad(url, context);
  if (loaded.format !== 'module' || !loaded.source || !OWN_JAVASCRIPT.test(url)) return loaded;
  const source = typeof loaded.source === 'string' ? loaded.source : new TextDecoder().decode(loaded.source);
  if (!DECORATOR.test(source)) return loaded;
  const { transform } = await import('esbuild');
  const { code } = await transform(source, {
    supported: { decorators: false },
    keepNames: true,
    sourcemap: 'inline',
    sourcefile: fileURLToPath(url),
  });
  return { ...loaded, source: code };
};
