import { isCommand } from '../../../machines/certifier/commands.ts';
import { isChange } from '../../../machines/membership.ts';
import type { Message } from '../../../machines/messages.ts';
import { isVoter, READER_MARK, type ReplicaId } from '../../../machines/vocabulary.ts';
import type { Privilege } from '../../ports.ts';
import type { Packet } from './packet.ts';

// Which messages a sender is allowed to bring before the machines.

const OPEN_TO_NON_VOTERS: ReadonlySet<Message['type']> = new Set([
  'hello',
  'progress',
  'fetch',
  'pull',
  'forward',
]);

/** Far more than a non-voter has to say in one turn. */
const MAX_CLIENT_MESSAGES = 64;

export interface Sender {
  id: ReplicaId;
  access: Privilege;
}

/** Whether a well-formed message may reach the machines of a replica in `cluster`. */
export function admits(cluster: string | null, sender: Sender, packet: Packet, message: Message): boolean {
  if (!isVoter(sender.id) && !OPEN_TO_NON_VOTERS.has(message.type)) return false;
  if (!isVoter(sender.id) && packet.messages.length > MAX_CLIENT_MESSAGES) return false;
  // Greetings are how replicas find out whether they share a cluster.
  if (message.type === 'hello' || message.type === 'introduction') return true;
  if (cluster === null || packet.cluster !== cluster) return false;
  if (message.type !== 'forward') return true;
  if (packet.payloads.get(message.batch)?.length !== message.size) return false;
  if (isChange(message.batch)) return isVoter(sender.id) || sender.access === 'join';
  if (isCommand(message.batch)) return isVoter(sender.id);
  // A reader needs empty batches for its fresh reads.
  const isReadersBatch = message.batch.startsWith(READER_MARK);
  return isReadersBatch ? message.size === 0 : sender.access !== 'read';
}
