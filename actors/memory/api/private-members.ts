// Finds the #private members of a class in its source, since no reflection reveals them.
import jsTokens from 'js-tokens';

const NOT_CODE = /^(WhiteSpace|LineTerminatorSequence|.*Comment)$/;
const MODIFIERS = ['async', 'get', 'set', 'accessor', '*'];
/** The helpers with which esbuild, TypeScript, Babel and SWC compile a #private field away. */
const LOWERING_HELPER = /^(__privateAdd\w*|__classPrivateField[GS]et|_class_?[pP]rivate_?[fF]ield\w*)$/;

/** Names a #private member that instances have. Static ones belong to the class. */
export function privateMemberIn(source: string): string | undefined {
  if (!/#|private/i.test(source)) return undefined;
  const tokens = [...jsTokens(source)].filter(({ type }) => !NOT_CODE.test(type));
  const textAt = (index: number): string => tokens[index]?.value ?? '';
  const members = new Set<string>();
  const statics = new Set<string>();
  let isLowered = false;
  for (const [index, { type, value }] of tokens.entries()) {
    isLowered ||= LOWERING_HELPER.test(value) && textAt(index + 1) === '(' && textAt(index + 2) === 'this';
    if (type !== 'PrivateIdentifier') continue;
    let before = index - 1;
    while (MODIFIERS.includes(textAt(before))) before--;
    (textAt(before) === 'static' ? statics : members).add(value);
  }
  return [...members].find((name) => !statics.has(name)) ?? (isLowered ? '#private members' : undefined);
}
