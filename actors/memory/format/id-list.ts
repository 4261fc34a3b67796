/** Ids in a typed array, which lies outside the JavaScript heap. */
export class IdList {
  #ids = new Float64Array(64);
  #size = 0;

  push(id: number): void {
    if (this.#size === this.#ids.length) {
      const larger = new Float64Array(2 * this.#size);
      larger.set(this.#ids);
      this.#ids = larger;
    }
    this.#ids[this.#size++] = id;
  }

  /** Puts the list in rising order, and returns a view of it. */
  sort(): Float64Array {
    return this.#ids.subarray(0, this.#size).sort();
  }

  /** Only after `sort`. */
  has(id: number): boolean {
    let [low, high] = [0, this.#size];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((this.#ids[middle] ?? 0) < id) low = middle + 1;
      else high = middle;
    }
    return low < this.#size && this.#ids[low] === id;
  }
}
