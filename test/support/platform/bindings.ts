/** The real bindings, behind the platform's limits and the tests' interceptors. */
import { cross } from "./intercept.ts";
import { checkMessages, checkStatement, countQueries, countWorker, limitRequest, limitWaitUntil } from "./limits.ts";
import { platform } from "./state.ts";

/** `target` with some members replaced. Native methods need their own `this`. */
function overlay(target, members) {
  return new Proxy(target, {
    get(_, name) {
      if (Object.hasOwn(members, name)) return members[name];
      const value = target[name];
      return typeof value === "function" ? (...args) => target[name](...args) : value;
    },
  });
}

async function query(statements, run) {
  countQueries(statements.length);
  for (const { sql, values } of statements) checkStatement(sql, values);
  return cross("d1", { statements }, run);
}

function guardStatement(real, sql, values) {
  const statement = { real, sql, values, bind: (...bound) => guardStatement(real.bind(...bound), sql, bound) };
  for (const method of ["first", "run", "all", "raw"]) {
    statement[method] = (...args) => query([statement], () => real[method](...args));
  }
  return statement;
}

function guardDatabase(database) {
  return overlay(database, {
    prepare: (sql) => guardStatement(database.prepare(sql), sql, []),
    batch: (statements) => query(statements, () => database.batch(statements.map(({ real }) => real))),
  });
}

function guardQueue(queue, name) {
  const send = async (bodies, action) => {
    checkMessages(bodies);
    return cross("send", { queue: name, bodies }, action);
  };
  return overlay(queue, {
    send: (body, options) => send([body], () => queue.send(body, options)),
    sendBatch: (messages, options) =>
      send(
        messages.map(({ body }) => body),
        () => queue.sendBatch(messages, options),
      ),
  });
}

function guardService(service) {
  return {
    async fetch(url, init) {
      countWorker();
      return limitRequest(() => service.fetch(url, init), init?.signal);
    },
  };
}

function guardObjects(namespace) {
  return overlay(namespace, {
    getByName(app, options) {
      const stub = namespace.getByName(app, options);
      const call = async (name, args) => {
        const reply = await stub.call(name, args);
        if (reply.injected) throw new Error("injected");
        return reply;
      };
      return overlay(stub, {
        call: async (name, args) => cross("call", { app, name, args }, () => call(name, args)),
        startCourier: async (to) => cross("start", { ...to, name: app, options }, () => stub.startCourier(to)),
      });
    },
  });
}

export function guardEnv(env) {
  return new Proxy(env, {
    get(_, name) {
      const binding = env[name];
      if (typeof name !== "string" || !binding || typeof binding === "string") return binding;
      if (/^DB(_|$)/.test(name) && binding.prepare) return guardDatabase(binding);
      if (name.startsWith("DELIVERIES")) return guardQueue(binding, name);
      if (name.startsWith("HANDLER_") && binding.fetch) return guardService(binding);
      return name === "APPS" ? guardObjects(binding) : binding;
    },
  });
}

export function guardContext(ctx) {
  return overlay(ctx, { waitUntil: (promise) => ctx.waitUntil(limitWaitUntil(promise)) });
}

/** In place, because a Durable Object takes only the real `ctx`. Alarms ring by the real clock. */
export function guardStorage({ storage, id }) {
  const { sql } = storage;
  const real = Object.getPrototypeOf(storage);
  sql.exec = (text, ...values) => {
    checkStatement(text, values);
    return cross("sql", { app: id.name, sql: text }, () => Object.getPrototypeOf(sql).exec.call(sql, text, ...values));
  };
  storage.setAlarm = async (time) =>
    cross("arm", { app: id.name, time }, () => real.setAlarm.call(storage, Math.max(time - platform.clock.aheadMs, 1)));
  storage.getAlarm = async () => {
    const time = await real.getAlarm.call(storage);
    return time === null ? null : time + platform.clock.aheadMs;
  };
}

export function guardFetch() {
  platform.realFetch ??= globalThis.fetch;
  globalThis.fetch = (url, init) => limitRequest(() => platform.realFetch.call(globalThis, url, init), init?.signal);
}
