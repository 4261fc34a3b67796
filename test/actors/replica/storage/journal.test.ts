import { expect, test, vi } from 'vitest';
import { Journal } from '../../../../actors/replica/storage/journal.ts';

test('a journal that could not encode a record writes no later one, which would leave a hole', async () => {
  const write = vi.fn(async () => {});
  const journal = new Journal({ write }, 0, false);
  const toJSON = vi.fn().mockImplementationOnce(() => {
    throw new RangeError('Array buffer allocation failed');
  });
  journal.append({ type: 'untrusted', toJSON });
  await expect(journal.sync()).rejects.toThrow(RangeError);
  await expect(journal.sync()).rejects.toThrow(RangeError);
  expect(write).not.toHaveBeenCalled();
});
