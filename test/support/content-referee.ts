/**
 * The referee of content: what handlers are sent, and what stays stored after an erasure, the expiry of a secret, a
 * change of keys or a move between databases. Each event's payload has a `mark`, a text that occurs nowhere else.
 */
import { env } from "cloudflare:workers";
import { expect } from "vitest";
import { DATABASES, firstKeyOf } from "./archive.ts";
import { hmacHex } from "./expectations.ts";
import { follow } from "./logs.ts";

export class ContentReferee {
  #simulation;
  #referee;
  #secrets = {};
  /** The erasures that have not been seen to complete: by user, when it was first asked for and what it must cover. */
  #erasures = new Map();
  #newCompletions = follow("erasure_completed");

  constructor(simulation, referee) {
    this.#simulation = simulation;
    this.#referee = referee;
    const { onClaim } = simulation;
    simulation.onClaim = (claim) => onClaim(Object.assign(claim, { secret: this.#secrets[claim.handler] }));
    simulation.couriers.onRequest = (request, sent) => {
      referee.started(request);
      this.#checkRequest(request, sent);
    };
  }

  signsWith(handler, secret) {
    this.#secrets[handler] = secret;
  }

  #checkRequest({ event, settings, secret }, { url, headers, body }) {
    const { id, type, payload } = event;
    expect(url, "the URL at the time of the claim").toBe(settings.url);
    expect(headers.get("x-authgear-body-signature"), "the signature").toBe(hmacHex(secret, body));
    const sent = JSON.parse(body);
    expect([sent.id, sent.type, sent.payload], "what a handler is sent").toEqual([id, type, payload]);
  }

  accepted(event) {
    // An erasure also covers what reaches D1 before it completes.
    const erasure = this.#erasures.get(event.user);
    if (erasure) this.#referee.erasing(event, erasure.askedAt);
  }

  erasureRequested(user) {
    const { askedAt = this.#simulation.now } = this.#erasures.get(user) ?? {};
    const events = this.#referee.events.filter((event) => event.user === user);
    this.#erasures.set(user, { askedAt, events });
    for (const event of events) this.#referee.erasing(event, askedAt);
  }

  /** Call between steps, with no fault in force. `completed` must mean that nothing of the person is left. */
  async checkErasures() {
    if (this.#newCompletions().length === 0) return;
    for (const [user, { events }] of this.#erasures) {
      if ((await this.#simulation.api("GET", `/users/${user}`)).body.erasure !== "completed") continue;
      this.#erasures.delete(user);
      const stored = JSON.stringify(await this.#stored());
      const left = events.filter(({ mark }) => stored.includes(mark));
      expect(
        left.map(({ seq }) => seq),
        `events of ${user} that outlived their erasure`,
      ).toEqual([]);
      for (const event of events) event.erased = true;
      for (const event of this.#referee.events) if (event.user === user) event.lastErasedAt = this.#simulation.now;
    }
  }

  /** Every row that the app has: in its object, and of each table in all the databases together. */
  async #stored() {
    const simulation = this.#simulation;
    const tables = simulation.sql("SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT GLOB '_*'");
    const object = Object.fromEntries(tables.map(({ name }) => [name, simulation.sql(`SELECT * FROM ${name}`)]));
    const firstKey = await firstKeyOf(simulation);
    const range = `BETWEEN ${firstKey} AND ${firstKey} + (1 << 42) - 1`;
    const queries = [`SELECT * FROM events WHERE key ${range}`, `SELECT * FROM attempts WHERE event_key ${range}`];
    const stored = { object, events: [], attempts: [] };
    for (const database of DATABASES.map((name) => env[name])) {
      const [events, attempts] = await database.batch(queries.map((query) => database.prepare(query)));
      stored.events.push(...events.results);
      stored.attempts.push(...attempts.results);
    }
    return stored;
  }

  /** Call when a re-encryption has said that it is done, with no fault in force. */
  async checkReencrypted(keyId) {
    const { object, events } = await this.#stored();
    const sealed = [...object.events, ...events].filter(({ sealed }) => sealed && !sealed.startsWith(keyId));
    // A write whose answer was lost leaves a copy in a database that the app has left. Nothing reads it.
    const isStray = (row) => events.includes(row) && events.filter(({ id }) => id === row.id).length > 1;
    expect(
      sealed.filter((row) => !isStray(row)).map(({ id }) => id),
      "events that still need the old key",
    ).toEqual([]);
  }

  /** Call when the simulation has come to rest. */
  async finish() {
    await this.checkErasures();
    expect([...this.#erasures.keys()], "erasures that never completed").toEqual([]);
    const { events } = this.#referee;
    const stored = await this.#stored();
    const text = JSON.stringify(stored);
    expect(stored.events.map(({ id }) => id).sort(), "each event is in one database").toEqual(
      events.map(({ id }) => id).sort(),
    );
    expect(stored.object.events.length, "events that the object never let go").toBe(0);
    const listed = (await this.#simulation.api("GET", "/events?limit=1000")).body.events;
    for (const [index, event] of events.entries()) {
      const { id, seq, payload, mark, isSecret, expired, erased, mayBeErased } = event;
      const { sealed } = stored.events.find((row) => row.id === id);
      if (isSecret) expect(text.includes(payload.code), `the secret of ${seq} is stored in the clear`).toBe(false);
      if (erased || listed[index].erased) {
        expect([mayBeErased, listed[index].erased], `${seq} is erased, and that was asked for`).toEqual([true, true]);
        expect([text.includes(mark), sealed], `what is left of ${seq}`).toEqual([false, null]);
        continue;
      }
      expect(listed[index].payload.user, `the content of ${seq}`).toEqual(payload.user);
      if (isSecret) expect(sealed === null, `the secret of ${seq} is gone`).toBe(expired === true);
    }
  }
}
