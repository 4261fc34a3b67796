/** Cloning a view copies the whole buffer behind it, so a partial view is cut out first. */
export const trimmed = (bytes: Uint8Array): Uint8Array =>
  bytes.byteLength === bytes.buffer.byteLength ? bytes : new Uint8Array(bytes);
