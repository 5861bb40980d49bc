/** Whatever an app's object stores has one owner, and that owner says how an erasure reaches it. */
import { runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { expect, test } from "vitest";
import { App, RECORD_KINDS } from "../support/internals.ts";
import { createApp } from "../support/service.ts";

/** Only the objects of `src/deployment` store these. They are no apps, and know no person. */
const DEPLOYMENT_KINDS = ["numberedApps", "highestAppNumber", "queueFailure"];
const TABLES =
  "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT GLOB '_*' AND name NOT GLOB 'sqlite_*'";

async function inspect() {
  const app = await createApp({});
  return runInDurableObject(app.stub(), (_, ctx) => ({
    ownerships: new App(ctx, env, null, {}).owners.map(({ owns }) => owns),
    tables: [...ctx.storage.sql.exec(TABLES)].map(({ name }) => name),
  }));
}

test("each table has exactly one owner", async () => {
  const { ownerships, tables } = await inspect();
  const owned = ownerships.flatMap(({ tables = [], newTables = {} }) => [...tables, ...Object.keys(newTables)]);
  expect(owned.sort()).toEqual(tables.sort());
});

test("each kind of record has exactly one owner, and a stored name of its own", async () => {
  const owned = (await inspect()).ownerships.flatMap(({ kinds = [] }) => kinds);
  expect([...owned, ...DEPLOYMENT_KINDS].sort()).toEqual(Object.keys(RECORD_KINDS).sort());
  expect(new Set(Object.values(RECORD_KINDS)).size).toBe(Object.keys(RECORD_KINDS).length);
});

test("each owner forgets a person, or says why it need not", async () => {
  for (const { personalData } of (await inspect()).ownerships)
    expect(personalData).toBeOneOf(["none", "in events or decisions", expect.any(Function)]);
});
