// Bundles src/ into dist/page.html, which is committed. With --check, it fails if that file is out of date.
import { readFileSync, writeFileSync } from "node:fs";
import { buildSync } from "esbuild";

const read = (path) => readFileSync(path, "utf8");
const bundle = (entry) =>
  buildSync({ entryPoints: [entry], bundle: true, minify: true, write: false, target: "es2022", legalComments: "none" })
    .outputFiles[0].text;

const parts = {
  licences: ["three", "uplot"].map((name) => `${name}\n\n${read(`node_modules/${name}/LICENSE`)}`).join("\n"),
  style: bundle("src/style.css"),
  script: bundle("src/main.ts"),
};
const page = read("src/page.html").replace(/\{\{(\w+)\}\}/g, (_, name) => parts[name]);

if (!process.argv.includes("--check")) {
  writeFileSync("dist/page.html", page);
} else if (page !== read("dist/page.html")) {
  console.error("report/dist/page.html is out of date: run `npm run build` in report/");
  process.exit(1);
}
