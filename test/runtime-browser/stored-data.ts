// Copies a site's IndexedDB out of a page and into one, as JSON: for each database its records, with bytes in base64.

export const readStoredData = (page) =>
  page.evaluate(async () => {
    const resultOf = (request) =>
      new Promise((resolve) => (request.onsuccess = () => resolve(request.result)));
    const asJson = (value) =>
      value instanceof Uint8Array
        ? btoa(Array.from(value, (byte) => String.fromCharCode(byte)).join(''))
        : value;
    const data = {};
    for (const { name } of await indexedDB.databases()) {
      const connection = await resultOf(indexedDB.open(name));
      const records = connection.transaction('records').objectStore('records');
      const [keys, values] = await Promise.all([records.getAllKeys(), records.getAll()].map(resultOf));
      data[name] = keys.map((key, index) => [key, asJson(values[index])]);
      connection.close();
    }
    return data;
  });

/** Makes the databases as release 1 does. */
export const writeStoredData = (page, data) =>
  page.evaluate(async (databases) => {
    const fromJson = (value) =>
      typeof value === 'string' ? Uint8Array.from(atob(value), (letter) => letter.charCodeAt(0)) : value;
    for (const [name, entries] of Object.entries(databases)) {
      const request = indexedDB.open(name, 1);
      request.onupgradeneeded = () => {
        const records = request.result.createObjectStore('records');
        records.createIndex('holder', 'holder', { unique: true });
        for (const [key, value] of entries) records.put(fromJson(value), key);
      };
      await new Promise((resolve) => (request.onsuccess = resolve));
      request.result.close();
    }
  }, data);
