/** better-auth on this project's stack: one server, reached through a pool or Drizzle, with or without transactions. */
import { drizzleAdapter } from "better-auth/adapters/drizzle";
import { drizzle as drizzleOnMySql } from "drizzle-orm/mysql2";
import { drizzle as drizzleOnPostgres } from "drizzle-orm/node-postgres";
import { MysqlDialect, PostgresDialect } from "kysely";
import mysql from "mysql2/promise";
import pg from "pg";
import { inject } from "vitest";
import { serviceOver } from "../../sdk/better-auth/support/over-http.ts";
import { migrate, openSiteOn } from "../../sdk/better-auth/support/site.ts";
import { drizzleSchema } from "./drizzle-schema.ts";

export const stack = inject("stack");
export const ports = inject("ports");

const POOL_SIZE = 10;
const host = "127.0.0.1";

const SERVERS = {
  postgres: {
    pool: (database = "postgres") =>
      new pg.Pool({ host, port: ports.postgres, user: "postgres", database, max: POOL_SIZE, idleTimeoutMillis: 1000 }),
    sql: (pool, statement) => pool.query(statement),
    kysely: (pool) => ({ dialect: new PostgresDialect({ pool }), type: "postgres" }),
    drizzle: (pool) => [drizzleOnPostgres(pool), "pg"],
  },
  mariadb: {
    pool: (database) =>
      mysql.createPool({
        host,
        port: ports.mariadb,
        user: "root",
        database,
        connectionLimit: POOL_SIZE,
        timezone: "Z",
      }),
    sql: (pool, statement) => pool.query(statement.replaceAll('"', "`")),
    kysely: (pool) => ({ dialect: new MysqlDialect({ pool: pool.pool }), type: "mysql" }),
    drizzle: (pool) => [drizzleOnMySql(pool), "mysql"],
    // better-auth's migration allows 36 characters, but its magic links and SAML write ids of 43.
    afterMigration: "ALTER TABLE verification MODIFY id varchar(64)",
    longest: { name: 255, text: 60_000 },
  },
};

/** Makes a new database with the tables for these options. Gives the function that opens a site on it. */
export async function createDatabase(options) {
  const { driver, hasTransactions } = stack;
  const server = SERVERS[stack.server];
  const name = `auth_${crypto.randomUUID().slice(0, 8)}`;
  const administrator = server.pool();
  await server.sql(administrator, `CREATE DATABASE ${name}`);
  await administrator.end();

  const pool = server.pool(name);
  await migrate(pool, options);
  if (server.afterMigration && options.advanced?.database?.generateId !== "serial")
    await server.sql(pool, server.afterMigration);
  let database = hasTransactions ? pool : { ...server.kysely(pool), transaction: false };
  if (driver === "drizzle") {
    const [db, provider] = server.drizzle(pool);
    const schema = drizzleSchema(stack.server, options);
    database = drizzleAdapter(db, { provider, schema, transaction: hasTransactions });
  }
  const site = {
    database,
    hasTransactions,
    longest: server.longest,
    sql: (statement) => server.sql(pool, statement),
    // A connection of its own for each call, since closing an idle one races with the next request on it.
    ...serviceOver((path, init) =>
      fetch(`http://${host}:${ports.service}${path}`, { ...init, headers: { ...init.headers, connection: "close" } }),
    ),
  };
  return (siteOptions) => openSiteOn(site, siteOptions);
}
