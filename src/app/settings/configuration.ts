import pLimit from "p-limit";
import { type AppConfig, type Handler, postsToChat, sendsMail } from "../../config/app-config.ts";
import { toStoredConfig } from "../../config/release-2.ts";
import { upgradeStoredConfig } from "../../config/upgrade.ts";
import { unknownType } from "../../model/calls/call-schemas.ts";
import type { EventState, StoredEvent } from "../../model/delivery/stored-event.ts";
import { ServiceError } from "../../model/errors.ts";
import { type Declaring, findType, ownType, subscribesTo, typesOf } from "../../model/events/catalog.ts";
import type { EventType } from "../../model/events/declaration.ts";
import type { AlertType } from "../../model/events/families/alerts.ts";
import { matchesFilter } from "../../model/events/filter.ts";
import { hasSecretPayload } from "../../model/events/secret-fields.ts";
import { type JsonObject, parseJson } from "../../model/json/json.ts";
import { DAY_MS, NEVER } from "../../model/limits.ts";
import { isForPhone, mayBeForPhone } from "../../model/messages/mailbox.ts";
import { log } from "../../platform/log.ts";
import { type Owner, type Ownership, Records, type Storage, type Tx } from "../core/index.ts";
import type { History } from "./history.ts";
import { WrittenRules } from "./written-rules.ts";

interface Loaded {
  config: AppConfig;
  handlers: Map<string, Handler>;
  subscribers: Map<string, Handler[]>;
}

/** The configuration in force, and which handlers it gives each event. */
export class Configuration implements Owner {
  // What an operator writes into the configuration is the operator's to remove.
  readonly owns: Ownership = { kinds: ["config", "writtenRules"], personalData: "none" };
  /** For writes, which wait for encryption between reading the configuration and saving it. */
  readonly lock = pLimit(1);
  readonly #records: Records<AppConfig>;
  readonly #writtenRules: WrittenRules;
  readonly #history: History;
  readonly #memory: () => { loaded?: Loaded };

  constructor(storage: Storage, history: History) {
    this.#records = new Records(storage, "config");
    this.#writtenRules = new WrittenRules(storage);
    this.#history = history;
    this.#memory = storage.memory(() => ({}));
  }

  #load(): Loaded | undefined {
    const memory = this.#memory();
    const stored = memory.loaded ? undefined : this.#records.get("current");
    if (stored) {
      const config = upgradeStoredConfig(stored);
      config.rules = this.#writtenRules.attach(config.rules);
      memory.loaded = {
        config,
        handlers: new Map(config.handlers.map((handler) => [handler.key, handler])),
        subscribers: new Map(),
      };
    }
    return memory.loaded;
  }

  /** For logs. It reads no storage, which may be what has failed. */
  get loadedId(): string | undefined {
    return this.#memory().loaded?.config.id;
  }

  find(): AppConfig | undefined {
    return this.#load()?.config;
  }

  /** Throws if the app does not exist. */
  get current(): AppConfig {
    const config = this.find();
    if (config) return config;
    throw new ServiceError("AppNotFound", "There is no such app. Create it with PUT /v1/apps/{app}.");
  }

  /** Puts a new version in force. */
  saveVersion(tx: Tx, next: AppConfig, actor: string | null): void {
    const old = this.find();
    const oldTtl = old?.settings.secret_ttl_seconds ?? null;
    // A secret that has expired stays expired, even if it is not wiped yet and the new lifetime is longer.
    const secretsExpiredThrough =
      oldTtl === null || oldTtl === next.settings.secret_ttl_seconds
        ? old?.secretsExpiredThrough
        : Math.max(old?.secretsExpiredThrough ?? 0, tx.now - oldTtl * 1000);
    this.#history.add(tx, next, actor);
    this.#save(tx, { ...next, secretsExpiredThrough });
    tx.afterCommit(() => log("config_changed", { app: next.id, version: next.version }));
  }

  /** Stores secrets under the same version. For a change that no reader and no handler can see. */
  saveResealed(tx: Tx, changes: Partial<Pick<AppConfig, "handlers" | "sealedSources" | "guardSecret">>): void {
    this.#save(tx, { ...this.current, ...changes });
  }

  #save(tx: Tx, config: AppConfig): void {
    const rules = this.#writtenRules.detach(tx, config.rules);
    this.#records.set(tx, "current", toStoredConfig({ ...config, rules }));
    this.#memory().loaded = undefined;
  }

  /** The setting `database` of the app's first version. */
  get firstDatabase(): string {
    return this.#history.find(1).database;
  }

  /** Events and decisions from before this time are purged. */
  get keptSince(): number {
    return Date.now() - this.current.settings.retention_days * DAY_MS;
  }

  /** When the sealed values of an event expire; infinity if they never do. */
  secretsExpireAt({ acceptedAt }: { acceptedAt: number }): number {
    const { settings, secretsExpiredThrough = -1 } = this.current;
    if (acceptedAt <= secretsExpiredThrough) return acceptedAt;
    return settings.secret_ttl_seconds === null ? NEVER : acceptedAt + settings.secret_ttl_seconds * 1000;
  }

  handler(key: string): Handler | undefined {
    return this.#load()?.handlers.get(key);
  }

  /** The keys of the handlers that are disabled. */
  get pausedKeys(): string[] {
    return this.current.handlers.filter(({ enabled }) => !enabled).map(({ key }) => key);
  }

  findType(name: string): EventType | undefined {
    return findType(this.current.settings, name);
  }

  /** Throws for an unknown type, naming the field `path`. */
  type(name: string, path: string): EventType {
    const type = this.findType(name);
    if (type) return type;
    const known = typesOf(this.current.settings).filter(({ reservedPattern }) => !reservedPattern);
    throw unknownType(name, known, path);
  }

  /** In configuration order, enabled or not, whatever their filters say. */
  subscribers(type: EventType): Handler[] {
    const known = this.#load()?.subscribers;
    const handlers = known?.get(type.name) ?? this.current.handlers.filter((handler) => subscribesTo(handler, type));
    known?.set(type.name, handlers);
    return handlers;
  }

  /** The recipients of an alert. It has none in an app that has declared the name for an event of its own. */
  alertSubscribers(name: AlertType, payload: JsonObject, context: JsonObject): Handler[] {
    const type = this.type(name, "type");
    const handlers = type.family === "alerts" ? this.subscribers(type) : [];
    return handlers.filter(({ filter }) => matchesFilter(filter, { type: name, payload, context }));
  }

  /** Whether a handler's `events` cover stored events of a type, by the declarations in force or by `next`. */
  subscribes(handler: Pick<Handler, "events">, name: string, next?: Declaring): boolean {
    // A stored event outlives its declaration.
    const type = (next ? findType(next, name) : this.findType(name)) ?? ownType(name);
    return !type.blocking && subscribesTo(handler, type);
  }

  /** Whether a handler may be sent a stored event now. For an event with secrets, the handler must name the type exactly. */
  mayReceive(handler: Handler, event: Pick<EventState, "type" | "flags">): boolean {
    if (!this.subscribes(handler, event.type)) return false;
    // A chat may take a type that had secret fields when this event was stored.
    return !hasSecretPayload(event) || (handler.events.includes(event.type) && !postsToChat(handler));
  }

  /** Whether an event was stored with secrets, or its type has secret fields now. No copies of it are sent. */
  isSecret(event: Pick<EventState, "type" | "flags">): boolean {
    return hasSecretPayload(event) || Boolean(this.findType(event.type)?.secret_fields.length);
  }

  /** Whether the handler's `filter` lets a stored event through, for a replay. A mail handler also passes over codes for phones. */
  passesFilter(handler: Handler, event: Pick<StoredEvent, "type" | "payload" | "context">): boolean {
    const { filter } = handler;
    if (sendsMail(handler) && mayBeForPhone(event.type) && isForPhone(parseJson(event.payload) as JsonObject))
      return false;
    if (!filter) return true;
    const [payload, context] = [parseJson(event.payload) as JsonObject, parseJson(event.context) as JsonObject];
    return matchesFilter(filter, { type: event.type, payload, context });
  }
}
