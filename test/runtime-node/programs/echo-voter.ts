// A voter's transport that returns every packet to its sender. Arguments: id, then the peers.
import { Reporter } from '../../../actors/link/reporter.ts';
import { parsePeers } from '../../../runtime-node/address.ts';
import { nodeClock } from '../../../runtime-node/clock.ts';
import { VoterTransport } from '../../../runtime-node/network/voter-transport.ts';

const id = Number(process.argv[2]);
const addresses = parsePeers(process.argv.slice(3));
const transport = new VoterTransport({
  id,
  address: addresses[id],
  peers: addresses,
  silenceMs: 20_000,
  reporter: new Reporter({}, nodeClock),
  status: () => ({ phase: 'running' }),
});
await transport.open({ receive: (from, packet) => transport.send(from, packet), linkUp() {}, linkDown() {} });
console.log('listening');
process.stdin.on('end', () => transport.close()).resume();
