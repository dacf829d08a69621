// What stays the same while the server runs: its prefixes, its functions, and whether it can be written.

import { get } from "./api.js";

export const setup = await get("workbench/setup");
