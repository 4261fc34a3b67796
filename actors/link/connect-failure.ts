// Puts Node's errors of connecting into words. They are told apart by `code`, as their text holds host names.

const TLS_CODE =
  /^ERR_(SSL|TLS|OSSL)_|^EPROTO$|CERT|CRL|^UNABLE_TO_|^INVALID_(CA|PURPOSE)$|^PATH_LENGTH_EXCEEDED$|^HOSTNAME_MISMATCH$/;

/** Starts the reason of every connection that failed over TLS, and of no other. */
export const TLS_FAILED = 'TLS failed: ';

/** The empty string if the error tells nothing, as in browsers. */
export function reasonOf(error: unknown): string {
  const { code = '', message = '', errors, hostname } = Object(error);
  // A name with several addresses fails with an error for each, and no message of its own.
  if (Array.isArray(errors)) return errors.map(reasonOf).join(', ');
  if (code === 'ENOTFOUND' || code === 'EAI_AGAIN') return `the name ${hostname} does not resolve (${code})`;
  const text = String(message).trim() || String(code);
  return TLS_CODE.test(code) ? TLS_FAILED + text : text;
}
