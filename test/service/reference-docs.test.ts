/** Keeps the lists in the docs in step with the code. */
import { expect, test } from "vitest";
import apiPage from "../../docs/api.md?raw";
import compatibilityPage from "../../docs/compatibility.md?raw";
import eventsPage from "../../docs/events.md?raw";
import operationsPage from "../../docs/operations.md?raw";
import { REASONS } from "../../src/model/errors.ts";
import { BUILT_INS } from "../../src/model/events/catalog.ts";
import { LOG_MESSAGES } from "../../src/platform/log.ts";
import { FORMAT_NAMES } from "../../src/wire/formats/index.ts";
import { api, createApp } from "../support/service.ts";

/** The cells of each row of the tables with this first heading. */
function rowsOf(page, heading) {
  const tables = page.split("\n\n").filter((block) => block.startsWith(`| ${heading} `));
  const rows = tables.flatMap((table) => table.trim().split("\n").slice(2));
  return rows.map((row) =>
    row
      .split("|")
      .slice(1, -1)
      .map((cell) => cell.trim()),
  );
}

const codeIn = (text) => [...text.matchAll(/`([^`]+)`/g)].map(([, code]) => code);

/** `a_{b,c}` stands for `a_b` and `a_c`. */
function expand(name) {
  const [braces, choices] = /\{(.*?)\}/.exec(name) ?? [];
  return braces ? choices.split(",").flatMap((choice) => expand(name.replace(braces, choice))) : [name];
}

const { paths } = (await api("GET", "/openapi.json")).body;

test("every route is listed with its access", () => {
  const routes = Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(
      ([method, operation]) =>
        `${method.toUpperCase()} ${path.replace("/v1/apps/{app}", "…")} ${operation["x-access"]}`,
    ),
  );
  const listed = rowsOf(apiPage, "Route").flatMap(([cell]) =>
    codeIn(cell).flatMap((route) => {
      const marked = /\((\w+)\)$/.exec(cell)?.[1];
      const methods = route.split(" ");
      const path = methods.pop();
      return methods.map((method) => `${method} ${path} ${marked ?? (method === "GET" ? "read" : "manage")}`);
    }),
  );
  expect(listed.sort()).toEqual(routes.sort());
});

test("every parameter of the list is named", () => {
  const parameters = paths["/v1/apps/{app}/events"].get.parameters.filter((parameter) => parameter.in === "query");
  const named = rowsOf(apiPage, "Parameter").flatMap(([names]) => codeIn(names));
  expect(named.sort()).toEqual(parameters.map(({ name }) => name).sort());
});

test("every error reason is listed with its status", () => {
  const listed = rowsOf(apiPage, "Status").flatMap(([status, reasons]) =>
    codeIn(reasons.replace(/\(.*\)/, "")).map((reason) => [reason, Number(status)]),
  );
  expect(Object.fromEntries(listed)).toEqual(REASONS);
});

test("every log message is listed with its level", () => {
  const listed = rowsOf(operationsPage, "Message").flatMap(([names, level]) =>
    codeIn(names).map((name) => [name, level]),
  );
  expect(Object.fromEntries(listed)).toEqual(LOG_MESSAGES);
});

test("every built-in type is listed, and no other", () => {
  const listed = [
    ...rowsOf(eventsPage, "Operation").flatMap(([names]) => codeIn(names).map((name) => `{before,after}_${name}`)),
    ...rowsOf(eventsPage, "Type").flatMap(([names]) => codeIn(names)),
    ...rowsOf(eventsPage, "Kind").flatMap(([, names]) => codeIn(names)),
    ...rowsOf(operationsPage, "`authhooks.`").map(([name]) => `authhooks.${codeIn(name)}`),
  ];
  expect([...new Set(listed.flatMap(expand))].sort()).toEqual([...BUILT_INS.keys()].sort());
});

test("the fields in bold are the secret ones", () => {
  const bold = rowsOf(eventsPage, "Type").flatMap(([name, fields]) =>
    [...fields.matchAll(/\*\*`(.*?)\??`\*\*/g)].map(([, field]) => `${codeIn(name)} ${field}`),
  );
  const secret = [...BUILT_INS.values()].flatMap(({ name, secret_fields }) =>
    secret_fields.map((field) => `${name} ${field}`),
  );
  expect(bold.sort()).toEqual(secret.sort());
});

test("every format is listed", () => {
  expect(rowsOf(compatibilityPage, "`format`").flatMap(([name]) => codeIn(name))).toEqual(FORMAT_NAMES);
});

test("the declarations on the page of events are accepted", async () => {
  const [, document] = /```json\n(.*?)```/s.exec(eventsPage);
  expect((await createApp(document)).config).toMatchObject(JSON.parse(document));
});
