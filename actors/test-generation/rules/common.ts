import type { Effect } from '../../../machines/events.ts';
import type { Message, MessageOf } from '../../../machines/messages.ts';
import { isSame } from '../notation.ts';

// The rules share no logic with the machines, so that one mistake cannot hide in both.
export const isMajority = (count: number, voters: number): boolean => 2 * count > voters;
export const ownerOf = (ballot: number): number => ballot % 100;
export const isVoter = (id: number): boolean => id < 100;

export function splitBatch(batch: string): { session: string; sequence: number } {
  const [session = '', sequence] = batch.split('#');
  return { session, sequence: Number(sequence) };
}

export const bornAt = (session: string): number => Number(session.split('@')[1]);

export const isAmong = (effect: Effect, effects: readonly Effect[]): boolean =>
  effects.some((other) => isSame(effect, other));

export function sent<Type extends Message['type']>(
  effects: readonly Effect[],
  type: Type,
): MessageOf<Type>[] {
  return effects
    .flatMap((effect) => (effect.type === 'send' ? [effect.message] : []))
    .filter((message): message is MessageOf<Type> => message.type === type);
}
