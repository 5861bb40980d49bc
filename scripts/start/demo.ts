import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";

export interface Demo {
  service: string;
  auth: string;
  receiver: string;
  adminToken: string;
  webhookSecret: string;
}

interface Answer<Body> {
  status: number;
  body: Body;
}

interface SignUp {
  user?: { id: string; metadata: unknown };
  error?: { reason?: string; info?: { reasons?: { reason: string }[] } };
}

interface StoredEvent {
  id: string;
  deliveries: { handler: string; status: string }[];
  attempts: { handler: string; number: number; status_code: number | null; response_body: string | null }[];
}

const PASSWORD = "correct horse battery";
const PATIENCE_MS = 90_000;

async function call<Body>(method: string, url: string, body?: object, token?: string): Promise<Answer<Body>> {
  const headers = token ? { authorization: `Bearer ${token}` } : undefined;
  const response = await fetch(url, { method, headers, body: JSON.stringify(body) });
  const text = await response.text();
  const isJson = response.headers.get("content-type")?.includes("json");
  return { status: response.status, body: (isJson ? JSON.parse(text) : text) as Body };
}

function expectStatus<Body>(what: string, wanted: number, { status, body }: Answer<Body>): Body {
  if (status === wanted) return body;
  throw new Error(`${what} gave ${status}, not ${wanted}: ${JSON.stringify(body)}`);
}

async function admin<Body>(demo: Demo, method: string, path: string, body?: object): Promise<Body> {
  const url = `${demo.service}/v1/apps/demo${path}`;
  return expectStatus(`${method} ${url}`, 200, await call<Body>(method, url, body, demo.adminToken));
}

async function waitFor<T>(what: string, check: () => Promise<T | undefined | false>): Promise<T> {
  for (const deadline = Date.now() + PATIENCE_MS; Date.now() < deadline; await sleep(150)) {
    const result = await check();
    if (result) return result;
  }
  throw new Error(`Waited ${PATIENCE_MS / 1000} s in vain for ${what}.`);
}

/** Sets only its own two handlers, so that what was added to the app since the last run stays. */
export async function createDemoApp(demo: Demo): Promise<void> {
  const { status } = await call("GET", `${demo.service}/v1/apps/demo`, undefined, demo.adminToken);
  if (status === 404)
    await admin(demo, "PUT", "", {
      handlers: [],
      retry: { initial_seconds: 1, scope: "failed" },
      secret_ttl_seconds: 3600,
    });
  for (const [id, events] of Object.entries({ policy: ["before_*"], crm: ["after_*", "user_sync"] })) {
    const handler = { url: `${demo.receiver}/${id}`, events, secret: demo.webhookSecret };
    await admin(demo, "PUT", `/handlers/${id}?force=true`, handler);
  }
}

function signUp(demo: Demo, email: string): Promise<Answer<SignUp>> {
  return call("POST", `${demo.auth}/signup`, { email, password: PASSWORD });
}

/** The auth worker may be up before its binding has found the service. A refused sign-up leaves nothing behind. */
function signUpOnceBound(demo: Demo, email: string): Promise<Answer<SignUp>> {
  return waitFor("the auth worker to reach the service", async () => {
    const answer = await signUp(demo, email);
    return answer.status !== 503 && answer;
  });
}

async function showDelivery(demo: Demo, userId: string): Promise<void> {
  const query = `/events?type=after_user_create&user_id=${userId}`;
  const list = (): Promise<{ events: StoredEvent[] }> => admin(demo, "GET", query);
  const { id } = await waitFor("the event to be stored", async () => (await list()).events[0]);
  const { attempts } = await waitFor("the event to be delivered", async () => {
    const event = await admin<StoredEvent>(demo, "GET", `/events/${id}`);
    return event.deliveries.some(({ handler, status }) => handler === "crm" && status === "delivered") && event;
  });
  console.log(`   after_user_create ${id}`);
  for (const { number, status_code, response_body } of attempts.filter(({ handler }) => handler === "crm")) {
    console.log(`   attempt ${number}: ${status_code ?? "no answer"} ${response_body ?? ""}`.trimEnd());
  }
  console.log("   delivered");
}

/** Every line shows what the Workers really answered. */
export async function walkThrough(demo: Demo): Promise<void> {
  const email = `ada-${randomBytes(3).toString("hex")}@example.com`;
  console.log('\n1. An allowed sign-up. The BEFORE handler "policy" mutates the user.');
  console.log(`   POST /signup ${email}`);
  const { user } = expectStatus("The sign-up", 201, await signUpOnceBound(demo, email));
  console.log(`   201, saved with metadata ${JSON.stringify(user?.metadata)}`);

  console.log("\n2. A denied sign-up. Nothing is saved, and no AFTER event is sent.");
  console.log("   POST /signup eve@blocked.example");
  const { error } = expectStatus("The blocked sign-up", 403, await signUp(demo, "eve@blocked.example"));
  console.log(`   403 ${error?.reason}: ${error?.info?.reasons?.map(({ reason }) => reason).join(" ")}`);

  console.log('\n3. A delivery that fails once. The AFTER handler "crm" turns the first sign-up\'s event away.');
  await showDelivery(demo, String(user?.id));
}

export function printInvitation({ service, auth, adminToken }: Demo): void {
  const post = (path: string, email: string): string =>
    `curl ${auth}${path} -d '${JSON.stringify({ email, password: PASSWORD })}'`;
  const get = (path: string): string =>
    `curl '${service}/v1/apps/demo${path}' -H 'Authorization: Bearer ${adminToken}'`;
  const email = `you-${randomBytes(3).toString("hex")}@example.com`;
  console.log(`
Try it:
  ${post("/signup", email)}
  ${post("/login", email)}
  ${post("/signup", "eve@blocked.example")}
  ${get("/events?order=desc&limit=3")}
  ${get("/stats")}

Dashboard:   ${service}/admin
Admin token: ${adminToken}

Running. Logs follow; Ctrl-C stops.`);
}
