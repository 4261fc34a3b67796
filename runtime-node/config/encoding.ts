import { isUtf8 } from 'node:buffer';

/**
 * Reads a text file in whichever encoding an editor, a shell or Java saved it, without its byte-order
 * mark. Returns `undefined` if it is not text.
 */
export function decodeText(bytes: Buffer): string | undefined {
  const text = decode(bytes).replace(/^\uFEFF/, '');
  return text.includes('\0') ? undefined : text;
}

function decode(bytes: Buffer): string {
  const mark = bytes.toString('hex', 0, 2);
  // Without a mark, UTF-16 shows by the zero byte in its first character, which is ASCII in these files.
  if (mark === 'fffe' || bytes[1] === 0) return bytes.toString('utf16le');
  if (mark === 'feff' || bytes[0] === 0) {
    const wholeCharacters = bytes.subarray(0, bytes.length - (bytes.length % 2));
    return Buffer.from(wholeCharacters).swap16().toString('utf16le');
  }
  const unmarked = bytes.toString('hex', 0, 3) === 'efbbbf' ? bytes.subarray(3) : bytes;
  return unmarked.toString(isUtf8(unmarked) ? 'utf8' : 'latin1');
}
