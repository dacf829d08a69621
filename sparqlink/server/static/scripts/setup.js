// What stays the same while the server runs: its prefixes, its functions, and whether it can be written.

import { get } from "./api.js";
import { fill } from "./dom.js";
import { failure } from "./notices.js";

export const setup = await get("workbench/setup").catch((error) => {
  fill(document.querySelector("main"), failure(error));
  throw error;
});
