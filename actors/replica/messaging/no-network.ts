import type { Transport } from '../../ports.ts';

/** The transport of a replica that has no peers. */
export const NO_NETWORK: Transport = { async open() {}, send() {}, broadcast() {}, async close() {} };
