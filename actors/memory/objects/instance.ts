import { viewCells } from './adoption.ts';
import { RecordView } from './views.ts';

const forwarding: ProxyHandler<object> = {
  get: (handle, key) => Reflect.get(handle, key),
  set: (handle, key, value) => Reflect.set(handle, key, value),
};

/** The content of a marked instance until it is shared: the bare object that its constructor filled. */
export class Instance extends RecordView {
  /** The constructor may have handed out its `this`. From now on, that too leads to the shared object. */
  forwardTo(handle: object): void {
    viewCells.delete(this.original);
    this.clear();
    Reflect.setPrototypeOf(this.original, new Proxy(handle, forwarding));
  }
}
