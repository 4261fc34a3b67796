/** docs/cli.md lists these; scripts and service managers rely on them. */
export const EXIT = {
  failed: 1,
  usage: 2,
  unavailable: 3,
  notFound: 4,
  refused: 5,
  unusable: 6,
};

const EXIT_BY_ERROR_CODE = new Map([
  ['INVALID_CONFIGURATION', EXIT.usage],
  ['UNAVAILABLE', EXIT.unavailable],
  ['NOT_FOUND', EXIT.notFound],
  ['ACCESS_DENIED', EXIT.refused],
  ['CLUSTER_MISMATCH', EXIT.refused],
  ['CHANGE_REFUSED', EXIT.refused],
  ['REMOVED', EXIT.refused],
  ['UPGRADE_PENDING', EXIT.refused],
  ['TLS_FAILED', EXIT.refused],
  ['WOULD_OVERWRITE', EXIT.refused],
  ['PORT_IN_USE', EXIT.unusable],
  ['NETWORK_FAILED', EXIT.unusable],
  ['MALFORMED_DATA', EXIT.unusable],
  ['NEWER_FORMAT', EXIT.unusable],
  ['STORAGE_DAMAGED', EXIT.unusable],
  ['STORAGE_FAILED', EXIT.unusable],
  ['STORAGE_FOREIGN', EXIT.unusable],
  ['STORAGE_FORMAT', EXIT.unusable],
  ['STORAGE_LOCKED', EXIT.unusable],
]);

/** Goes by `code`, because the error may come from the program's own copy of this package. */
export const exitCodeOf = (error: unknown): number =>
  EXIT_BY_ERROR_CODE.get(Object(error).code) ?? EXIT.failed;
