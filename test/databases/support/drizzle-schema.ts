/** Drizzle's tables for better-auth's options, with the column types that better-auth's own migration makes. */
import { getAuthTables } from "better-auth/db";
import * as mysql from "drizzle-orm/mysql-core";
import * as pg from "drizzle-orm/pg-core";

const DIALECTS = {
  postgres: {
    table: pg.pgTable,
    serial: () => pg.integer().generatedByDefaultAsIdentity(),
    string: () => pg.text(),
    boolean: () => pg.boolean(),
    number: () => pg.bigint({ mode: "number" }),
    date: () => pg.timestamp({ withTimezone: true }),
    json: () => pg.jsonb(),
  },
  mariadb: {
    table: mysql.mysqlTable,
    serial: () => mysql.int().autoincrement(),
    string: () => mysql.text(),
    boolean: () => mysql.boolean(),
    number: () => mysql.bigint({ mode: "number" }),
    date: () => mysql.timestamp({ fsp: 3 }),
    json: () => mysql.json(),
  },
};

export function drizzleSchema(server, options) {
  const dialect = DIALECTS[server];
  const isSerial = options.advanced?.database?.generateId === "serial";
  const columnOf = ({ type, references }) => dialect[isSerial && references?.field === "id" ? "number" : type]();
  const tables = Object.values(getAuthTables(options)).map(({ modelName, fields }) => {
    const columns = Object.entries(fields).map(([name, field]) => [field.fieldName ?? name, columnOf(field)]);
    const id = dialect[isSerial ? "serial" : "string"]().primaryKey();
    return [modelName, dialect.table(modelName, { id, ...Object.fromEntries(columns) })];
  });
  return Object.fromEntries(tables);
}
