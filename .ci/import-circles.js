// Fails if the browser app's modules import each other in a circle. Biome's rule does not see imports in JSDoc.

import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";

const ROOT = "clients/stillwatch_client/web";
const IMPORT = /\b(?:from|import)\s*\(?\s*"(\.[^"]+)"/g;
const cleared = new Set();

function visit(file, importers) {
  if (importers.includes(file)) {
    console.error(`A circle of imports: ${[...importers.slice(importers.indexOf(file)), file].join(" → ")}`);
    process.exit(1);
  }
  if (cleared.has(file)) return;
  for (const [, target] of readFileSync(join(ROOT, file), "utf8").matchAll(IMPORT)) {
    visit(join(dirname(file), target), [...importers, file]);
  }
  cleared.add(file);
}

for (const file of readdirSync(ROOT, { recursive: true })) if (file.endsWith(".js")) visit(file, []);
