/** A stand-in for Resend's API on loopback, which shows the mails in a page and sends none. */
import { createServer, type IncomingMessage } from "node:http";
import { json } from "node:stream/consumers";
import * as z from "zod";
import { HOST } from "../ports.ts";
import { INBOX_POLICY, inboxPage, type Mail } from "./page.ts";

const MAX_MAILS = 100;

const mailSchema = z.object({
  from: z.string(),
  to: z.array(z.string()),
  subject: z.string(),
  text: z.string(),
  html: z.string().optional(),
});

interface Answer {
  status: number;
  type: "text/html" | "application/json";
  body: string;
}

function jsonAnswer(status: number, body: object): Answer {
  return { status, type: "application/json", body: JSON.stringify(body) };
}

/** `mails` has the newest first. */
async function receive(request: IncomingMessage, mails: Mail[]): Promise<Answer> {
  const isJson = request.headers["content-type"]?.startsWith("application/json");
  const { data } = mailSchema.safeParse(isJson && (await json(request).catch(() => undefined)));
  if (!data) return jsonAnswer(422, { message: "The local inbox takes JSON with from, to, subject and text." });
  const id = String(request.headers["idempotency-key"] ?? crypto.randomUUID());
  if (!mails.some((mail) => mail.id === id)) mails.unshift({ ...data, id, receivedAt: new Date() });
  mails.splice(MAX_MAILS);
  return jsonAnswer(200, { id });
}

async function answer(request: IncomingMessage, mails: Mail[]): Promise<Answer> {
  // The mails hold reset links. A web site must not read them by pointing a name of its own at this machine.
  if (!/^(?:127\.0\.0\.1|localhost):\d+$/.test(request.headers.host ?? "")) {
    return jsonAnswer(403, { message: `Open the local inbox at ${HOST} or localhost.` });
  }
  if (request.method === "POST") return receive(request, mails);
  if (request.url === "/emails") return jsonAnswer(200, { data: mails });
  return { status: 200, type: "text/html", body: await inboxPage(mails) };
}

/** The inbox keeps its mails in memory, and does not keep the process alive. */
export async function startInbox(port: number): Promise<void> {
  const mails: Mail[] = [];
  const server = createServer(async (request, response) => {
    const { status, type, body } = await answer(request, mails);
    const headers = { "content-type": `${type}; charset=utf-8`, "cache-control": "no-store" };
    response.writeHead(status, { ...headers, "content-security-policy": INBOX_POLICY }).end(body);
  });
  // An open inbox page polls, so its connection never ends by itself.
  server.on("connection", (socket) => socket.unref());
  await new Promise<void>((resolve, reject) => server.once("error", reject).listen(port, HOST, resolve).unref());
}
