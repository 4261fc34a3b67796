// The script of the page that the browser tests and the benchmark drive. They reach it as `app`.
import * as library from 'paxos-stm/browser';
import { FencedStore } from '../../runtime-browser/storage/fenced-store.ts';
import { audit, openBank, Teller } from './bank.ts';

const app = {
  library,
  FencedStore,
  errors: [],
  stm: undefined,
  bank: undefined,
  teller: undefined,

  create(options) {
    const onError = ({ name, code, message }) => app.errors.push({ name, code, message });
    app.stm = library.createReplica({ ...options, onError });
    return app.stm;
  },

  async start(options) {
    await app.create(options).start();
    app.bank = await openBank(app.stm);
    app.teller = new Teller(app.stm, app.bank);
  },

  audit: (options) => audit(app.stm, app.bank, options),

  /** What `promise` rejects with, in a form that survives the way out of the page. */
  failureOf: (promise) =>
    promise.then(
      () => undefined,
      ({ name, code, message }) => ({ name, code, message }),
    ),
};

Object.assign(globalThis, { app });
