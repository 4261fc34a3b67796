import { cellOfHandle, isObject } from '../heap/adoption.ts';
import { CELL, INSPECT } from '../heap/cell.ts';
import { frameworkAnswer, isSvelteStateKey } from './frameworks.ts';
import { newNativeCollection } from './native-state.ts';

/** Is told of every use of the objects in an `ObservedGraph`. Either method may throw. */
interface Observer {
  beforeUse(): void;
  afterChange(): void;
}

type Locate = () => { value: unknown; graph: ObservedGraph };

const locators = new WeakMap<object, Locate>();

const unwrap = (value: unknown): unknown => (isObject(value) && locators.get(value)?.().value) || value;

/**
 * Proxies for an object of an unknown class and for all that is reached through it. Methods run on the
 * real objects, so #private and built-in state work.
 */
export class ObservedGraph {
  readonly #observer: Observer;
  readonly #proxies = new WeakMap<object, object>();

  constructor(observer: Observer) {
    this.#observer = observer;
  }

  /** One proxy for whichever object `locate` gives at the time. */
  static following(locate: Locate): unknown {
    const { value } = locate();
    if (!isObject(value) || cellOfHandle(value)) return value;
    const proxy = ObservedGraph.#proxyFor(value, () => {
      const place = locate();
      if (isObject(place.value)) place.graph.#proxies.set(place.value, proxy);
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
    place.graph.#observer.beforeUse();
    return ObservedGraph.objectBehind(Object(place.value));
  }

  #wrap(value: unknown): unknown {
    if (!isObject(value) || cellOfHandle(value)) return value;
    const proxy = this.#proxies.get(value) ?? ObservedGraph.#proxyFor(value, () => ({ value, graph: this }));
    this.#proxies.set(value, proxy);
    return proxy;
  }

  #change<T>(change: () => T): T {
    try {
      return change();
    } finally {
      this.#observer.afterChange();
    }
  }

  #get(object: object, key: PropertyKey): unknown {
    const value = Reflect.get(object, key);
    if (typeof value !== 'function' || key === 'constructor') return this.#wrap(value);
    // Checking for changes at each step of an iterator would make a loop quadratic.
    const isStep = key === 'next' && Symbol.iterator in object;
    return (...args: unknown[]) => {
      this.#observer.beforeUse();
      const call = (): unknown => value.apply(object, args.map(unwrap));
      return this.#wrap(isStep ? call() : this.#change(call));
    };
  }

  static #proxyFor(sample: object, locate: Locate): object {
    const use = <T>(action: (object: object, graph: ObservedGraph) => T): T => {
      const { value, graph } = locate();
      graph.#observer.beforeUse();
      return action(Object(value), graph);
    };
    const change = (action: (object: object) => boolean): boolean =>
      use((object, graph) => graph.#change(() => action(object)));
    const target = Object.assign(Array.isArray(sample) ? [] : {}, {
      [INSPECT]: () => locate().value,
    });
    const proxy = new Proxy(target, {
      get(_, key, receiver) {
        if (key === CELL) return undefined;
        const value = use((object, graph) => graph.#get(object, key));
        return value === undefined ? frameworkAnswer(key, receiver) : value;
      },
      set: (_, key, value) => change((object) => Reflect.set(object, key, unwrap(value))),
      defineProperty: (_, key, property) => change((object) => Reflect.defineProperty(object, key, property)),
      deleteProperty: (_, key) => change((object) => Reflect.deleteProperty(object, key)),
      has: (_, key) => use((object) => key in object) || isSvelteStateKey(key),
      ownKeys: () => use(Reflect.ownKeys),
      getOwnPropertyDescriptor: (_, key) =>
        use((object, graph) => {
          const property = Reflect.getOwnPropertyDescriptor(object, key);
          if (property && 'value' in property) property.value = graph.#wrap(property.value);
          return property && { ...property, configurable: !(Array.isArray(object) && key === 'length') };
        }),
      getPrototypeOf: () => Object.getPrototypeOf(locate().value),
      setPrototypeOf: () => false,
      preventExtensions: () => false,
    });
    const standIn = asNativeCollection(proxy, sample, target[INSPECT]) ?? proxy;
    locators.set(standIn, locate);
    return standIn;
  }
}

/** For a Map or Set, a real one whose members lead to `proxy`. native-state.ts says why. */
function asNativeCollection(proxy: object, sample: object, inspect: () => unknown): object | undefined {
  const prototype = Object.getPrototypeOf(sample);
  if (prototype !== Map.prototype && prototype !== Set.prototype) return undefined;
  const members = Reflect.ownKeys(prototype)
    .filter((key) => key !== 'constructor' && key !== Symbol.toStringTag)
    .map((key) => [key, { get: () => Reflect.get(proxy, key) }] as const);
  return newNativeCollection(prototype === Map.prototype, [...members, [INSPECT, { value: inspect }]]);
}
