import { RecordView } from '../heap/views.ts';

const forwarding: ProxyHandler<object> = {
  get: (handle, key) => Reflect.get(handle, key),
  set: (handle, key, value) => Reflect.set(handle, key, value),
};

/** The content of a marked instance until it is shared: the bare object that its constructor filled. */
export class Instance extends RecordView {
  /**
   * The user has the bare object and no handle. That happens with `copyOf`, and when a class expression
   * calls `new` on its own, unmarked name.
   */
  isKnownBare = true;

  /** Makes the bare object lead to the shared one. Any constructor may have handed out its `this`. */
  forwardTo(handle: object): void {
    const keys = this.isKnownBare ? Object.keys(this.original) : [];
    this.clear();
    Reflect.setPrototypeOf(this.original, new Proxy(handle, forwarding));
    for (const key of keys) {
      Reflect.defineProperty(this.original, key, {
        get: () => Reflect.get(handle, key),
        set: (value) => Reflect.set(handle, key, value),
        enumerable: true,
      });
    }
  }
}
