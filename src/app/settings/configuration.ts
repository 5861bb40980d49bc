import type { AppConfig, Handler } from "../../config/app-config.ts";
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
import { Records, type Storage } from "../storage/storage.ts";

/** The configuration in force, and which handlers it gives each event. */
export class Configuration {
  readonly #records: Records<AppConfig>;
  readonly #subscribers = new Map<string, Handler[]>();
  #current: AppConfig | undefined;
  #handlers: Map<string, Handler> | undefined;

  constructor(storage: Storage) {
    this.#records = new Records(storage, "config");
  }

  find(): AppConfig | undefined {
    if (this.#current) return this.#current;
    const stored = this.#records.get("current");
    this.#current = stored && upgradeStoredConfig(stored);
    return this.#current;
  }

  get current(): AppConfig {
    const config = this.find();
    if (config) return config;
    throw new ServiceError("AppNotFound", "There is no such app. Create it with PUT /v1/apps/{app}.");
  }

  save(config: AppConfig): void {
    this.#records.set("current", config);
    this.#current = undefined;
    this.#handlers = undefined;
    this.#subscribers.clear();
  }

  handler(key: string): Handler | undefined {
    this.#handlers ??= new Map(this.find()?.handlers.map((handler) => [handler.key, handler]));
    return this.#handlers.get(key);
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
    const handlers =
      this.#subscribers.get(type.name) ?? this.current.handlers.filter((handler) => subscribesTo(handler, type));
    this.#subscribers.set(type.name, handlers);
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

  /** Whether a handler may be sent a stored event now. One that was stored with secrets needs its exact name. */
  mayReceive(handler: Handler, event: Pick<EventState, "type" | "flags">): boolean {
    return this.subscribes(handler, event.type) && (!hasSecretPayload(event) || handler.events.includes(event.type));
  }

  /** Whether an event was stored with secrets, or its type has secret fields now. No copies of it are sent. */
  isSecret(event: Pick<EventState, "type" | "flags">): boolean {
    return hasSecretPayload(event) || Boolean(this.findType(event.type)?.secret_fields.length);
  }

  /** Whether the handler's `filter` lets a stored event through, for a replay. */
  passesFilter({ filter }: Handler, event: Pick<StoredEvent, "type" | "payload" | "context">): boolean {
    if (!filter) return true;
    const [payload, context] = [parseJson(event.payload) as JsonObject, parseJson(event.context) as JsonObject];
    return matchesFilter(filter, { type: event.type, payload, context });
  }
}
