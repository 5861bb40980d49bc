/** The pages as text: their links lead somewhere, and their tables can be read unrendered. */
import { existsSync, globSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";

const MAX_TABLE_WIDTH = 120;
const root = join(import.meta.dirname, "../..");
const pages = globSync(["*.md", "docs/*.md", "examples/*/README.md"], { cwd: root });
const proseOf = (path) => readFileSync(join(root, path), "utf8").replace(/^```[\s\S]*?^```/gm, "");

/** As GitHub makes them. */
function anchorsOf(path) {
  const headings = [...proseOf(path).matchAll(/^#+ (.*)/gm)].map(([, text]) => text.toLowerCase());
  return headings.map((text) => text.replace(/[^\w -]/g, "").replaceAll(" ", "-"));
}

test.each(pages)("%s: each link leads to a file, and to a heading that it has", (page) => {
  const links = [...proseOf(page).matchAll(/\]\((?!https:)([^)]+)\)/g)].map(([, link]) => link);
  const broken = links.filter((link) => {
    const [file, anchor] = link.split("#");
    const target = file ? join(dirname(page), file) : page;
    return !existsSync(join(root, target)) || (anchor && !anchorsOf(target).includes(anchor));
  });
  expect(broken).toEqual([]);
});

test.each(pages)("%s: no table is too wide", (page) => {
  const rows = proseOf(page).match(/^\|.*/gm) ?? [];
  expect(rows.filter((row) => row.length > MAX_TABLE_WIDTH)).toEqual([]);
});

test("the README lists every page", () => {
  const listed = [...proseOf("README.md").matchAll(/^\| \[.*?\]\((.*?)\)/gm)].map(([, page]) => page);
  expect(listed.sort()).toEqual(pages.filter((page) => page.startsWith("docs/")).sort());
});
