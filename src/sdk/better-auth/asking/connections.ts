/** Keeps a slow handler from using up the database's connections. */
import { WebhookError } from "../../client/error.ts";
import { currentTransaction } from "../journal/transactions.ts";
import type { Setup } from "../setup.ts";

function tooSlow(limitMs: number): WebhookError {
  const message = `Handlers kept a database transaction open for ${limitMs} ms, which is timeoutInTransactionMs.`;
  return new WebhookError({ status: 504, error: { name: "GatewayTimeout", message } });
}

/** Runs `ask` without a connection if the current transaction can spare its own, and otherwise for a short time only. */
export async function sparingConnection<Answer>(setup: Setup, ask: () => Promise<Answer>): Promise<Answer> {
  const transaction = await currentTransaction(setup.auth.adapter);
  if (!transaction || (await transaction.release?.())) return ask();

  const limitMs = setup.timeoutInTransactionMs;
  const startedAt = Date.now();
  let timer: ReturnType<typeof setTimeout> | undefined;
  const timeout = new Promise<never>((_, reject) => {
    timer = setTimeout(() => reject(tooSlow(limitMs)), Math.max(0, limitMs - transaction.waitedMs));
  });
  try {
    return await Promise.race([ask(), timeout]);
  } finally {
    if (timer !== undefined) clearTimeout(timer);
    transaction.waitedMs += Date.now() - startedAt;
  }
}
