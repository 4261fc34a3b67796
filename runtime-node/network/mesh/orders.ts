// What the command line can ask of a voter once it has proved the secret: one order, and one answer.
import * as v from 'valibot';
import { messageOf } from '../../../actors/errors.ts';
import { voterId } from '../../../actors/link/handshake.ts';
import type { Wire } from '../../../actors/link/wire.ts';
import type { Stm } from '../../../actors/replica/api/stm.ts';

const Order = v.variant('order', [
  v.object({ order: v.literal('status') }),
  v.object({ order: v.literal('removeVoter'), id: voterId }),
  v.object({ order: v.literal('transferLeadership'), id: v.optional(voterId) }),
]);
export type Order = v.InferOutput<typeof Order>;

/** Answers with the status after the order, or with its error. Hanging up abandons the wait. */
export function serveOrder(wire: Wire, stm: Stm): void {
  const hangUp = new AbortController();
  wire.onClose(() => hangUp.abort());
  wire.expect(Order, (order) => {
    carryOut(order, stm, hangUp.signal).then(
      () => wire.say({ status: stm.status() }),
      (error) => wire.say({ code: String(Object(error).code ?? 'FAILED'), message: messageOf(error) }),
    );
  });
}

async function carryOut(order: Order, stm: Stm, signal: AbortSignal): Promise<void> {
  if (order.order === 'removeVoter') await stm.removeVoter(order.id, { signal });
  else if (order.order === 'transferLeadership') await stm.transferLeadership(order.id, { signal });
}
