import { cellOfHandle, isObject } from '../heap/adoption.ts';
import { CELL } from '../heap/cell.ts';

/** Is told of every use of the objects behind a membrane. Either method may throw. */
interface Keeper {
  beforeUse(): void;
  afterChange(): void;
}

type Locate = () => { value: unknown; membrane: Membrane };

const locators = new WeakMap<object, Locate>();

const unwrap = (value: unknown): unknown => (isObject(value) && locators.get(value)?.().value) || value;

/**
 * Proxies for an object of an unknown class and for all that is reached through it. Methods run on the
 * real objects, so #private and built-in state work.
 */
export class Membrane {
  readonly #keeper: Keeper;
  readonly #proxies = new WeakMap<object, object>();

  constructor(keeper: Keeper) {
    this.#keeper = keeper;
  }

  /** One proxy for whichever object `locate` gives at the time. */
  static following(locate: Locate): unknown {
    const { value } = locate();
    if (!isObject(value) || cellOfHandle(value)) return value;
    const proxy = Membrane.#proxyFor(value, () => {
      const place = locate();
      if (isObject(place.value)) place.membrane.#proxies.set(place.value, proxy);
      return place;
    });
    return proxy;
  }

  static isProxy(object: object): boolean {
    return locators.has(object);
  }

  /** What a proxy stands for. Any other object stands for itself. */
  static objectBehind(object: object): object {
    const place = locators.get(object)?.();
    if (!place) return object;
    place.membrane.#keeper.beforeUse();
    return Membrane.objectBehind(Object(place.value));
  }

  #wrap(value: unknown): unknown {
    if (!isObject(value) || cellOfHandle(value)) return value;
    const proxy = this.#proxies.get(value) ?? Membrane.#proxyFor(value, () => ({ value, membrane: this }));
    this.#proxies.set(value, proxy);
    return proxy;
  }

  #change<T>(change: () => T): T {
    try {
      return change();
    } finally {
      this.#keeper.afterChange();
    }
  }

  #get(object: object, key: PropertyKey): unknown {
    const value = Reflect.get(object, key);
    if (typeof value !== 'function' || key === 'constructor') return this.#wrap(value);
    // Checking for changes at each step of an iterator would make a loop quadratic.
    const isStep = key === 'next' && Symbol.iterator in object;
    return (...args: unknown[]) => {
      this.#keeper.beforeUse();
      const call = (): unknown => value.apply(object, args.map(unwrap));
      return this.#wrap(isStep ? call() : this.#change(call));
    };
  }

  static #proxyFor(sample: object, locate: Locate): object {
    const use = <T>(action: (object: object, membrane: Membrane) => T): T => {
      const { value, membrane } = locate();
      membrane.#keeper.beforeUse();
      return action(Object(value), membrane);
    };
    const change = (action: (object: object) => boolean): boolean =>
      use((object, membrane) => membrane.#change(() => action(object)));
    const target = Object.assign(Array.isArray(sample) ? [] : {}, {
      [Symbol.for('nodejs.util.inspect.custom')]: () => locate().value,
    });
    const proxy = new Proxy(target, {
      get: (_, key) => (key === CELL ? undefined : use((object, membrane) => membrane.#get(object, key))),
      set: (_, key, value) => change((object) => Reflect.set(object, key, unwrap(value))),
      defineProperty: (_, key, property) => change((object) => Reflect.defineProperty(object, key, property)),
      deleteProperty: (_, key) => change((object) => Reflect.deleteProperty(object, key)),
      has: (_, key) => use((object) => key in object),
      ownKeys: () => use(Reflect.ownKeys),
      getOwnPropertyDescriptor: (_, key) =>
        use((object, membrane) => {
          const property = Reflect.getOwnPropertyDescriptor(object, key);
          if (property && 'value' in property) property.value = membrane.#wrap(property.value);
          return property && { ...property, configurable: !(Array.isArray(object) && key === 'length') };
        }),
      getPrototypeOf: () => Object.getPrototypeOf(locate().value),
      setPrototypeOf: () => false,
      preventExtensions: () => false,
    });
    locators.set(proxy, locate);
    return proxy;
  }
}
