/**
 * Names for the places where a test watches or breaks storage. A point is a kind of write and a table, such as
 * "insert events". The kinds are `insert`, `update` and `delete`, and `*` stands for any kind or any table.
 *
 * Only this file reads the text of the service's statements, so rewording a query breaks no test.
 */
import { intercept } from "./platform/intercept.ts";
import { currentInvocation } from "./platform/limits.ts";

const LITERALS_AND_COMMENTS = /'[^']*'|--.*|\/\*[\s\S]*?\*\//g;
const WRITE = /\b(insert|replace|update|delete)(?:\s+or\s+\w+)?(?:\s+into|\s+from)?\s+(\w+)/;

const bare = (sql) => sql.replace(LITERALS_AND_COMMENTS, " ").replace(/["`]/g, " ").toLowerCase();

/** The point of a statement, or `undefined` if it only reads. An insert that may replace a row is an `insert`. */
export function pointOf(sql) {
  const [, kind, table] = WRITE.exec(bare(sql)) ?? [];
  return kind && `${kind === "replace" ? "insert" : kind} ${table}`;
}

/** Whether a statement of an object or of D1 is at one of these points. */
export function isAt({ sql }, ...points) {
  const own = pointOf(sql)?.split(" ");
  return (
    own !== undefined && points.some((point) => point.split(" ").every((part, at) => [own[at], "*"].includes(part)))
  );
}

/** Whether a D1 query or batch has a statement at one of these points. */
export function reaches({ statements }, ...points) {
  return statements.some((statement) => isAt(statement, ...points));
}

/** Whether a statement reads or writes one of these tables. */
export function usesTable({ sql }, ...tables) {
  return new RegExp(`\\b(from|join|into|update|,)\\s*(${tables.join("|")})\\b`).test(bare(sql));
}

/** Whether an alarm is reading D1's events, as each step of a replay does. */
export function isBackgroundRead(query) {
  const readsEvents = query.statements.some((statement) => usesTable(statement, "events"));
  return currentInvocation()?.kind === "alarm" && readsEvents && !reaches(query, "* *");
}

/** Makes an object's writes at this point throw, each time that `when()` holds, until the returned function is called. */
export function failObjectAt(point, when = () => true) {
  return intercept("sql", (statement, proceed) => {
    if (isAt(statement, point) && when()) throw new Error("injected");
    return proceed();
  });
}

/**
 * Collects the writes of objects at this point until the test ends. `rows(app)` is what Cloudflare would bill for an
 * app's share of them, index entries included.
 */
export function watchObjectAt(point) {
  const writes = [];
  intercept("sql", (statement, proceed) => {
    const cursor = proceed();
    if (isAt(statement, point)) writes.push({ app: statement.app, cursor });
    return cursor;
  });
  const of = ({ id }) => writes.filter(({ app }) => app === id);
  return {
    statements: (app) => of(app).length,
    rows: (app) => of(app).reduce((total, { cursor }) => total + cursor.rowsWritten, 0),
  };
}
