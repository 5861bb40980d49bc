/** Lets a `send_email` binding be called like a provider's URL, so that one path sends, times and records every mail. */
import { BINDING_ORIGIN } from "../wire/network-cause.ts";
import type { Destination } from "../wire/post.ts";
import { type Env, findEmailBinding } from "./env.ts";

/** The binding throws errors with a `code`. Each gets the status that has the same effect on retries and health. */
const STATUSES: [code: RegExp, status: number][] = [
  [/^E_(?:RATE|DAILY)_LIMIT_EXCEEDED$/, 429],
  [/^E_(?:SENDER|ACCOUNT)_/, 403],
  [/^E_(?!INTERNAL_)/, 422],
];

async function send(binding: SendEmail, init: RequestInit): Promise<Response> {
  try {
    const result = await binding.send((await new Response(init.body).json()) as EmailMessageBuilder);
    return Response.json({ messageId: result?.messageId });
  } catch (error) {
    const { code, message } = Object(error) as { code?: string; message?: string };
    if (message?.startsWith("Too many subrequests")) throw error;
    const status = STATUSES.find(([pattern]) => pattern.test(code ?? ""))?.[1] ?? 502;
    return Response.json({ message: code ? `${code}: ${message}` : message }, { status });
  }
}

/** The binding takes no signal, so after a timeout its call is only no longer waited for. */
function aborted({ signal }: RequestInit): Promise<never> {
  return new Promise((_resolve, reject) => signal?.addEventListener("abort", () => reject(signal.reason)));
}

export function emailDestination(env: Env, name: string): Destination {
  const binding = findEmailBinding(env, name);
  if (!binding) return { refused: `not sent: the Worker has no send_email binding named ${name}` };
  return { url: BINDING_ORIGIN, fetch: (_url, init) => Promise.race([send(binding, init), aborted(init)]) };
}
