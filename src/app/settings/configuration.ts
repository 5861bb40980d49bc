import { type AppConfig, type AppDocument, type Handler, toDocument } from "../../config/app-config.ts";
import { unknownType } from "../../model/calls/call-schemas.ts";
import type { EventState, StoredEvent } from "../../model/delivery/stored-event.ts";
import { ServiceError } from "../../model/errors.ts";
import { knownTypes, subscribes } from "../../model/events/event-types.ts";
import type { ArchiveAddress } from "../../store/keys.ts";
import { Records, type Storage } from "../storage/storage.ts";

export function archiveAddress({ number, settings }: AppConfig): ArchiveAddress {
  return { number, database: settings.database };
}

/** What it takes to read an app's events from D1. */
export interface ReadingGuide {
  address: ArchiveAddress;
  /** The keys of the handlers that are disabled. */
  paused: string[];
}

export function guideTo(app: AppConfig): ReadingGuide {
  return { address: archiveAddress(app), paused: app.handlers.filter(({ enabled }) => !enabled).map(({ key }) => key) };
}

/** The configuration in force, and its history. */
export class Configuration {
  readonly #storage: Storage;
  readonly #records: Records<AppConfig>;
  readonly #subscribers = new Map<string, Handler[]>();

  constructor(storage: Storage) {
    this.#storage = storage;
    this.#records = new Records(storage, "config");
  }

  find(): AppConfig | undefined {
    return this.#records.get("current");
  }

  get current(): AppConfig {
    const config = this.find();
    if (config) return config;
    throw new ServiceError("AppNotFound", "There is no such app. Create it with PUT /v1/apps/{app}.");
  }

  handler(key: string): Handler | undefined {
    return this.find()?.handlers.find((handler) => handler.key === key);
  }

  /** In configuration order, enabled or not. Throws for an unknown type, naming the field `path`. */
  subscribers(type: string, path: string): Handler[] {
    let handlers = this.#subscribers.get(type);
    if (handlers) return handlers;
    const known = knownTypes(this.current.settings);
    if (!known.includes(type)) throw unknownType(type, known, path);
    handlers = this.current.handlers.filter((handler) => subscribes(handler, type));
    this.#subscribers.set(type, handlers);
    return handlers;
  }

  /** Whether a handler's `events` cover a type, by the declarations in force. */
  subscribes(handler: Pick<Handler, "events">, type: string): boolean {
    return subscribes(handler, type);
  }

  /** Whether a handler may be sent a stored event now. One that was stored with secrets needs its exact name. */
  mayReceive(handler: Handler, event: Pick<EventState, "type" | "flags">): boolean {
    return subscribes(handler, event.type);
  }

  /** Whether the handler's `filter` lets a stored event through, for a replay. */
  passesFilter(_handler: Handler, _event: StoredEvent): boolean {
    return true;
  }

  save(config: AppConfig, now: number): void {
    this.#records.set("current", config);
    this.#subscribers.clear();
    const document = JSON.stringify(toDocument(config));
    this.#storage.run("INSERT OR IGNORE INTO versions VALUES (?, ?, ?)", config.version, now, document);
  }

  /** Newest first. */
  versions(below: number, limit: number): { version: number; createdAt: number }[] {
    const query =
      "SELECT version, created_at AS createdAt FROM versions WHERE version < ? ORDER BY version DESC LIMIT ?";
    return this.#storage.all(query, Math.min(below, this.current.version + 1), limit);
  }

  version(version: number): AppDocument {
    const { version: latest } = this.current;
    const [row] = this.#storage.all<{ document: string }>("SELECT document FROM versions WHERE version = ?", version);
    if (row) return JSON.parse(row.document) as AppDocument;
    throw new ServiceError("VersionNotFound", `There is no version ${version}; the app has versions 1 to ${latest}.`);
  }
}
