// What a page remembers through a reload. It lies in this browser, apart for each store.

import { setup } from "./setup.js";

export const recall = (name) => JSON.parse(localStorage.getItem(`${setup.store} ${name}`));

/** Null forgets. */
export function remember(name, value) {
  if (value === null) localStorage.removeItem(`${setup.store} ${name}`);
  else localStorage.setItem(`${setup.store} ${name}`, JSON.stringify(value));
}
