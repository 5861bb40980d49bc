/** What 0.1.0 leaves behind is finished by today's code, and the two run side by side. */
import assert from "node:assert/strict";
import { test } from "node:test";
import { eventually } from "../support/wait.ts";
import { everywhere } from "./deployment.ts";
import { TODAY } from "./releases.ts";
import {
  assertAllDelivered,
  assertResetArrived,
  checkAfter,
  checkBefore,
  finishUpgrade,
  idsAt,
  listEvents,
  MAILER_PATH,
  mailer,
  RESET,
  RETRY,
  startShop,
} from "./shop.ts";

const OLD = "0.1.0";
const ALL_OLD = everywhere(OLD);
const ALL_NEW = everywhere(TODAY);
/** 0.1.0's queues, each with the handler whose ticket is left in it. */
const TICKETS = { "": "bulk", "-spare": "mailer", "-slow": "slow", "-hanging": "hanging" };

const many = (count, type) => Array.from({ length: count }, (_, index) => ({ type, payload: { index } }));

async function leaveWorkUnfinished(service) {
  const accepted = [];
  const publish = async (events, idempotency_key) => {
    const answer = await service.api("POST", "/events", { events, idempotency_key });
    accepted.push(...answer.events);
    return answer.events;
  };
  const attemptsOf = async ({ id }) => (await service.api("GET", `/events/${id}`)).attempts.length;
  const ids = ["bulk", "slow", "hanging", "cut"];
  const timeouts = { hanging: 1, cut: 5 };
  const handlers = ids.map((id) => service.handler(id, [id], { timeout_seconds: timeouts[id] }));
  await service.api("PUT", "", { handlers: [...handlers, mailer(service)], event_types: ids, retry: RETRY });
  const readKey = (await service.api("POST", "/keys", { scopes: ["read"] })).key;
  Object.assign(service.answers, { slow: (response) => setTimeout(() => response.end(), 800), hanging() {}, cut() {} });

  // 0.1.0 chose a handler's queue by how it last answered, and tried the spare one when a ticket went unserved.
  service.keepsTicket = ({ lane }) => lane === "hanging";
  const tried = await publish([...many(1, "bulk"), ...many(1, "hanging"), ...many(1, "slow")]);
  for (const event of tried) await eventually(() => attemptsOf(event), `an attempt of ${event.type}`);
  service.keepsTicket = () => true;
  const keyed = { events: [RESET, ...many(1, "slow"), ...many(40, "bulk")], idempotency_key: "key-of-release-1" };
  const keyedEvents = await publish(keyed.events, keyed.idempotency_key);
  const ticketIn = ([suffix, handler]) =>
    service.keptTickets.find(
      ({ queue, ticket }) => queue === `authhooks-deliveries${suffix}` && ticket.handler.startsWith(handler),
    );
  await eventually(() => Object.entries(TICKETS).every(ticketIn), "a ticket in each of the four queues");

  service.keepsTicket = ({ handler }) => !handler.startsWith("cut");
  await publish(many(1, "cut"));
  await eventually(() => service.sentTo("cut").length > 0, "a request in flight");
  const young = await publish(many(10, "bulk"));
  await service.stop();
  const journal = JSON.stringify(service.queryObject("SELECT entries FROM journal"));
  const rows = service.queryObject("SELECT id FROM events").map(({ id }) => id);
  assert.ok(
    young.every(({ id }) => journal.includes(id) && !rows.includes(id)),
    "young events are only in the journal",
  );
  return { accepted, publish, readKey, keyed, keyedEvents, tried, tickets: Object.entries(TICKETS).map(ticketIn) };
}

export function upgradeFromFirstRelease(install) {
  test("from 0.1.0: today's code opens all that was stored, and finishes the work at the new speed", async (context) => {
    const service = await install(context);
    await service.deploy(ALL_OLD);
    const left = await leaveWorkUnfinished(service);

    const unanswered = [];
    Object.assign(service, { answers: { bulk: (response) => unanswered.push(response) }, keptTickets: [], logs: [] });
    const isServed =
      (handler, sentBefore = service.sentTo(handler).length) =>
      () =>
        service.sentTo(handler).length > sentBefore;
    const served = Object.values(TICKETS).map((handler) => isServed(handler));
    // Only the old tickets get through at first, so nothing else can have started these deliveries.
    service.keepsTicket = ({ couriers }) => couriers !== undefined;
    await service.deploy(ALL_NEW);
    await service.enqueue(left.tickets);
    await eventually(() => served.every((check) => check()), "each old ticket started its handler");
    service.keepsTicket = () => false;
    await service.enqueue(service.keptTickets);
    await eventually(() => unanswered.length === 50, "all 50 open deliveries of one handler are in flight");
    service.answers = {};
    for (const response of unanswered) response.end();

    const repeat = await service.api("POST", "/events", left.keyed);
    assert.deepEqual([repeat.duplicate, repeat.events], [true, left.keyedEvents]);
    assert.equal((await service.request("POST", "/events", { ...left.keyed, events: [RESET] })).status, 409);
    await left.publish(many(1, "bulk"));
    await assertAllDelivered(service, left.accepted);
    assert.equal(service.sentTo("bulk").length, idsAt(service, "bulk").size, "what was delivered is not sent again");
    assert.equal(service.sentTo("cut").length, 2, "the request that was cut off is sent again");
    assertResetArrived(service, left.keyedEvents[0]);

    const { attempts } = await service.api("GET", `/events/${left.tried[1].id}`);
    assert.deepEqual(
      attempts.map(({ number, status_code }) => [number, status_code]),
      [
        [1, null],
        [2, 200],
      ],
    );
    const readable = [await service.api("GET", "", undefined, left.readKey), await listEvents(service)];
    assert.doesNotMatch(JSON.stringify(readable), /Zq81mTx04LpWv7Rb|key-of-the-mailer|token-of-the-reset/);
    assert.deepEqual(
      service.logs.filter((line) => /delivery_fault|queue_message_ignored|_failed/.test(line)),
      [],
    );
  });

  test("from 0.1.0: a new Worker and new couriers work with an old object", async (context) => {
    const service = await startShop(await install(context), OLD);
    await service.deploy({ ...ALL_NEW, objects: OLD });
    await checkBefore(service);
    const sent = await checkAfter(service);
    await assertAllDelivered(service, sent.events);
    await finishUpgrade(service, sent);
  });

  test("from 0.1.0: a new Worker loses nothing while no object can be a courier yet", async (context) => {
    const service = await startShop(await install(context), OLD);
    await service.deploy({ ...ALL_OLD, worker: TODAY });
    await checkBefore(service);
    const sent = await checkAfter(service);
    await eventually(() => service.logs.some((line) => line.includes("delivery_fault")), "a courier failed to start");
    await finishUpgrade(service, sent);
  });

  test("from 0.1.0: an old Worker works with a new object", async (context) => {
    const service = await startShop(await install(context), OLD);
    await service.deploy({ ...ALL_NEW, worker: OLD });
    // This has the object encrypt the URLs, which the old Worker cannot open.
    await service.api("GET", "");
    await checkBefore(service);
    const sent = await checkAfter(service);
    // Not just received: a kill before the report would leave a lease that lasts over a minute.
    const delivered = async () => (await listEvents(service)).filter(({ status }) => status === "delivered");
    await eventually(async () => (await delivered()).length === 2, "the old consumer delivered and reported");
    await finishUpgrade(service, sent);
    assert.equal(service.sentTo("crm").length, 2, "what the old consumer reported is not sent again");
    assert.deepEqual(
      service.sentTo("mailer").filter(({ url }) => url !== MAILER_PATH),
      [],
    );
  });

  test("from 0.1.0: a new object takes back what an old consumer never reported", async (context) => {
    const service = await startShop(await install(context), OLD, { timeout_seconds: 5 });
    await service.deploy({ ...ALL_NEW, worker: OLD });
    service.answers.crm = () => {};
    const sent = await checkAfter(service);
    await eventually(() => idsAt(service, "crm").size === 2, "the old consumer has two requests in flight");
    await service.stop();
    delete service.answers.crm;
    await finishUpgrade(service, sent);
    assert.equal(service.sentTo("crm").length, 4, "each request that was cut off is sent again, once");
  });
}
