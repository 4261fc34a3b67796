/// <reference lib="esnext.disposable" preserve="true" />

// Some browsers lack this symbol. TypeScript's output for `await using` then throws, and that of esbuild,
// Babel and SWC falls back on this registered one.
if (!Symbol.asyncDispose) {
  Reflect.defineProperty(Symbol, 'asyncDispose', {
    value: Symbol.for('Symbol.asyncDispose'),
    writable: true,
  });
}

export {};
