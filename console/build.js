// Builds the files that the binary embeds. With --check, only compares them.
import { build } from "esbuild";
import { readFileSync, readdirSync, writeFileSync } from "node:fs";

const banner = { js: "/*! The libraries in this file, and their licences: /licences.txt */" };
const options = { bundle: true, minify: true, write: false, metafile: true, legalComments: "none", target: "es2022" };
const built = await build({ ...options, banner, entryPoints: { console: "src/main.ts" }, outdir: "." });
const libraries = Object.keys(built.metafile.inputs).flatMap(
  (path) => path.match(/^node_modules\/(@[^/]+\/)?[^/]+/)?.[0] ?? [],
);
const licence = (folder) => {
  const file = readdirSync(folder).find((name) => /^licen[cs]e/i.test(name));
  return `${folder.replace("node_modules/", "")}\n\n${readFileSync(`${folder}/${file}`, "utf8").trim()}\n`;
};
const files = {
  ...Object.fromEntries(built.outputFiles.map((file) => [file.path.split(/[\\/]/).pop(), file.text])),
  "index.html": readFileSync("src/index.html", "utf8"),
  "licences.txt": [...new Set(libraries)].sort().map(licence).join("\n\n"),
};
for (const [name, text] of Object.entries(files)) {
  const path = `../cli/assets/${name}`;
  if (!process.argv.includes("--check")) {
    writeFileSync(path, text);
  } else if (readFileSync(path, "utf8") !== text) {
    throw new Error(`cli/assets/${name} does not match its source: run \`npm run build\` in console/`);
  }
}
