import { once } from 'node:events';
import { connect } from 'node:net';
import { expect, test } from 'vitest';
import { reasonOf } from '../../../actors/link/connect-failure.ts';
import { Reporter } from '../../../actors/link/reporter.ts';
import { nodeClock } from '../../../runtime-node/clock.ts';
import { freePorts } from '../../support/ports.ts';

/** What is logged when a connection to `host` fails, with `lookup` in place of DNS. */
async function reportOf(host, port, lookup) {
  const [error] = await once(connect({ host, port, lookup, autoSelectFamily: true }), 'error');
  const lines = [];
  const record = (level) => (_, message) => lines.push([level, message]);
  const logger = { warn: record('warn'), error: record('error') };
  new Reporter({ logger }, nodeClock).unreachable(`http://${host}:${port}`, reasonOf(error));
  return lines;
}

test.each(['ssl-1.test', 'certificate.test'])('%s not resolving is not blamed on TLS', async (host) => {
  const error = Object.assign(new Error(`getaddrinfo ENOTFOUND ${host}`), {
    code: 'ENOTFOUND',
    hostname: host,
  });
  expect(await reportOf(host, 2021, (_name, _options, answer) => answer(error))).toEqual([
    ['warn', expect.stringContaining(`the name ${host} does not resolve`)],
  ]);
});

test('when every address of a name refuses, each is named', async () => {
  const [port] = await freePorts(1);
  const addresses = ['127.0.0.1', '127.0.0.2'].map((address) => ({ address, family: 4 }));
  expect(await reportOf('ssl.test', port, (_name, _options, answer) => answer(null, addresses))).toEqual([
    [
      'warn',
      expect.stringContaining(`ECONNREFUSED 127.0.0.1:${port}, connect ECONNREFUSED 127.0.0.2:${port}`),
    ],
  ]);
});
