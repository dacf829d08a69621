// What a page remembers through a reload. It lies in this browser, apart for each store.

import { setup } from "./setup.js";

export const recall = (name) => JSON.parse(localStorage.getItem(`${setup.store} ${name}`));

export const remember = (name, value) => localStorage.setItem(`${setup.store} ${name}`, JSON.stringify(value));
