import { isUtf8 } from 'node:buffer';

export interface Decoded {
  text: string;
  /** The lines, counted from 1, that are not Unicode. Nothing in them says that Latin-1 is right. */
  latin1Lines: number[];
}

/**
 * Reads a text file in whichever encoding an editor, a shell or Java saved it, without its byte-order
 * mark. Returns `undefined` if it is not text.
 */
export function decodeText(bytes: Buffer): Decoded | undefined {
  const wide = decodeUtf16(bytes);
  const { text, latin1Lines } = wide === undefined ? decodeByLine(bytes) : { text: wide, latin1Lines: [] };
  return text.includes('\0') ? undefined : { text: text.replace(/^\uFEFF/, ''), latin1Lines };
}

function decodeUtf16(bytes: Buffer): string | undefined {
  const mark = bytes.toString('hex', 0, 2);
  // Without a mark, UTF-16 shows by the zero byte in its first character, which is ASCII in these files.
  if (mark === 'fffe' || bytes[1] === 0) return bytes.toString('utf16le');
  if (mark !== 'feff' && bytes[0] !== 0) return undefined;
  const wholeCharacters = bytes.subarray(0, bytes.length - (bytes.length % 2));
  return Buffer.from(wholeCharacters).swap16().toString('utf16le');
}

/** A comment that someone added in another encoding must not change the path on the next line. */
function decodeByLine(bytes: Buffer): Decoded {
  const latin1Lines: number[] = [];
  const lines = bytes
    .toString('latin1')
    .replace(/^\xEF\xBB\xBF/, '')
    .split(/\r\n|\r|\n/)
    .map((line, index) => {
      const lineBytes = Buffer.from(line, 'latin1');
      if (isUtf8(lineBytes)) return lineBytes.toString('utf8');
      latin1Lines.push(index + 1);
      return line;
    });
  return { text: lines.join('\n'), latin1Lines };
}
