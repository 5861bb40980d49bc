import { platform } from "./state.ts";

/**
 * Puts `interceptor(details, proceed)` at a boundary until the returned function is called or the test ends. It
 * may watch, wait, throw before or after `proceed()`, or leave it out.
 *
 * | Boundary  | Details             | What crosses it                                |
 * | `d1`      | `{statements}`      | A query or batch, each `{sql, values}`         |
 * | `send`    | `{queue, bodies}`   | Messages on their way into a queue             |
 * | `consume` | `{queue, bodies}`   | A batch on its way to the consumer             |
 * | `call`    | `{app, name, args}` | An operation that a Worker asks of an object   |
 * | `start`   | `{app, handler, …}` | The start of a courier                         |
 * | `alarm`   | `{app}`             | An object's alarm                              |
 * | `sql`     | `{app, sql}`        | A statement in an object; synchronous          |
 * | `arm`     | `{app, time}`       | `setAlarm`                                     |
 */
export function intercept(boundary, interceptor) {
  const others = () => (platform.interceptors.get(boundary) ?? []).filter((other) => other !== interceptor);
  platform.interceptors.set(boundary, [...others(), interceptor]);
  return () => platform.interceptors.set(boundary, others());
}

export function stopIntercepting() {
  platform.interceptors.clear();
}

export function cross(boundary, details, action) {
  const interceptors = platform.interceptors.get(boundary) ?? [];
  return interceptors.reduce((proceed, interceptor) => () => interceptor(details, proceed), action)();
}
