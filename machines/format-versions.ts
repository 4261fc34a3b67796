/**
 * The version of everything that replicas must have in common: stored bytes, messages, and the rules by
 * which they apply the log. A cluster's format only ever rises. See docs/upgrading.md.
 */
export type Format = number;

/** What release 1 knows. A peer or a record that names no format has this one. */
export const FIRST_FORMAT: Format = 1;
export const NEWEST_FORMAT: Format = 2;
