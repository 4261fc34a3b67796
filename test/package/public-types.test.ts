import { fileURLToPath } from 'node:url';
import { ModifierFlags, SyntaxKind } from 'typescript/ast';
import { API, SymbolFlags } from 'typescript/sync';
import { expect, onTestFinished, test } from 'vitest';
import tsconfig from '../../tsconfig.json' with { type: 'json' };

const pathOf = (file) => fileURLToPath(new URL(`../../${file}`, import.meta.url));
const ENTRY_POINTS = Object.values(tsconfig.compilerOptions.paths).flat().map(pathOf);

/** These are made of the protocol's and the replica's own types, which may change with any release. */
const OPAQUE = [
  'Effect',
  'Message',
  'ReplicaEvent',
  'BootOverrides',
  'Invariants',
  'Operator',
  'SimulatedDisk',
  'SimulatedNetwork',
  'SimulatedProcess',
];

const isFunction = (node) => [SyntaxKind.ArrowFunction, SyntaxKind.FunctionExpression].includes(node.kind);
const isPrivate = (node) =>
  node.name?.kind === SyntaxKind.PrivateIdentifier || node.modifierFlags & ModifierFlags.Private;

/** The names of the types that users see in a declaration. A class that they cannot construct shows no constructor. */
function typeNamesIn(node, isConstructible, names = []) {
  if (isPrivate(node) || (node.kind === SyntaxKind.Constructor && !isConstructible)) return names;
  if (node.kind === SyntaxKind.TypeReference) names.push(node.typeName);
  if (node.kind === SyntaxKind.ExpressionWithTypeArguments) names.push(node.expression);
  if (!node.type && node.initializer?.kind === SyntaxKind.NewExpression)
    names.push(node.initializer.expression);
  node.forEachChild((child) => {
    const isCode = child === node.body || (child === node.initializer && (node.type || !isFunction(child)));
    if (!isCode) typeNamesIn(child, isConstructible, names);
  });
  return names;
}

test('every type in a public signature is exported', async () => {
  const api = new API({ cwd: pathOf('') });
  onTestFinished(() => api.close());
  const [{ program, checker }] = api
    .createSnapshot({ openProjects: [pathOf('tsconfig.json')] })
    .getProjects();
  const original = (symbol) => (symbol.flags & SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol);
  const isOurType = ({ flags, declarations }) =>
    flags & (SymbolFlags.Class | SymbolFlags.Interface | SymbolFlags.TypeAlias) &&
    !declarations[0].path.includes('node_modules');

  const exports = ENTRY_POINTS.flatMap((file) =>
    checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file))),
  );
  const placeOf = (symbol) => `${symbol.name} of ${original(symbol).declarations[0].path}`;
  const exported = new Set(exports.map(placeOf));
  const modules = await Promise.all(Object.keys(tsconfig.compilerOptions.paths).map((name) => import(name)));
  const values = new Set(modules.flatMap(Object.keys));
  const used = exports
    .filter(({ name }) => !OPAQUE.includes(name))
    .flatMap((symbol) =>
      original(symbol).declarations.flatMap((node) => typeNamesIn(node.resolve(), values.has(symbol.name))),
    )
    .map((name) => checker.getSymbolAtLocation(name))
    .filter((symbol) => isOurType(original(symbol)));

  expect(used.map(({ name }) => name)).toEqual(
    expect.arrayContaining(['SharedStore', 'TlsOptions', 'Scheduler']),
  );
  expect([...new Set(used.map(placeOf))].filter((place) => !exported.has(place))).toEqual([]);
});
