// The package ships this variant without types.
declare module 'crc-32/crc32c.js' {
  export function buf(data: Uint8Array): number;
}
