/** A single handler's secret, and its test. */

import { toTarget } from "../../config/app-config.ts";
import { formatProblem } from "../../config/event-checks.ts";
import { findHandler } from "../../config/revise.ts";
import type { Rotation } from "../../config/schema.ts";
import { rotate, type SecretView, toSecretView } from "../../config/secrets.ts";
import { invalid } from "../../model/errors.ts";
import { subscribedTypes } from "../../model/events/catalog.ts";
import type { EventType } from "../../model/events/declaration.ts";
import { type HandlerSecrets, withOpenUrl } from "../../platform/targets.ts";
import { openVault } from "../../platform/vault.ts";
import type { TestPlan, Warned, WriteOptions } from "../../protocol/admin.ts";
import { probeNow } from "../delivery/index.ts";
import { actorOf, inTurn, replaceConfig, type WriteNeeds, warned } from "./config-writes.ts";
import type { Needs } from "./needs.ts";

async function openSecrets({ env, config }: Needs<"env" | "config">, id: string): Promise<HandlerSecrets> {
  const { current } = config;
  const { sealed } = findHandler(current.handlers, id);
  return (await openVault(env)).open(current.id, sealed);
}

export async function readSecret(needs: Needs<"env" | "config">, id: string): Promise<SecretView> {
  return toSecretView(await openSecrets(needs, id), Date.now());
}

export function rotateSecret(
  needs: WriteNeeds,
  id: string,
  rotation: Rotation,
  options: WriteOptions,
): Promise<Warned<SecretView & { version: number }>> {
  const { env, storage, config } = needs;
  return inTurn(needs, options, async () => {
    const { current } = config;
    const { secrets, warnings } = await rotate(id, await openSecrets(needs, id), rotation, Date.now());
    const sealed = await (await openVault(env)).seal(current.id, secrets);
    const handlers = current.handlers.map((handler) => (handler.id === id ? { ...handler, sealed } : handler));
    storage.write((tx) => replaceConfig(tx, needs, { handlers }, actorOf(needs, options)));
    return warned({ ...toSecretView(secrets, Date.now()), version: config.current.version }, warnings);
  });
}

/** Without a type, the test uses the first that the handler subscribes to. */
export async function planTest(
  needs: Needs<"env" | "storage" | "config" | "states" | "dispatcher">,
  id: string,
  wanted?: string,
): Promise<TestPlan> {
  const { env, storage, config } = needs;
  const app = config.current;
  const handler = findHandler(app.handlers, id);
  const type = wanted ?? (subscribedTypes(app.settings, handler)[0] as EventType).name;
  const eventType = config.type(type, "type");
  const message = formatProblem(handler.format, eventType);
  if (message) throw invalid("InvalidInput", [{ path: "type", message }]);
  storage.write((tx) => probeNow(tx, needs, handler.key));
  const target = toTarget(app, handler, eventType.blocking ? "before" : "after");
  return { target: await withOpenUrl(env, app.id, target), type, eventType };
}

/** The ids of the encryption keys of the handlers' and the sources' secrets. A sealed value starts with its key's id. */
export function handlerKeyIds({ config }: Needs<"config">): string[] {
  const { handlers = [], sealedSources = {} } = config.find() ?? {};
  const secrets = [...handlers.map(({ sealed }) => sealed), ...Object.values<string>(sealedSources)];
  return [...new Set(secrets.map((sealed) => sealed.slice(0, sealed.lastIndexOf(".") + 1)))];
}
