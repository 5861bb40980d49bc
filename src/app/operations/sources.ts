/** What a Worker needs in order to check a source's requests, and what it reports of them. */
import type { AppConfig } from "../../config/app-config.ts";
import type { SourceName } from "../../config/source-schema.ts";
import { sealedSecretOf } from "../../config/sources.ts";
import { invalidToken } from "../../model/admin/scopes.ts";
import { BUILT_INS, nameOf } from "../../model/events/catalog.ts";
import type { Sighting, SourcePlan } from "../../protocol/sources.ts";
import type { Needs } from "./needs.ts";

/** No hash of an API key starts like this. */
const PASS_PREFIX = "version ";

function passOf({ number, version }: AppConfig): string {
  return `${PASS_PREFIX}${number}.${version}`;
}

/** Gives nothing if there is no such app, or it has no such source. */
export function planSource({ config }: Needs<"config">, name: SourceName): SourcePlan | undefined {
  const app = config.find();
  const settings = app?.settings.sources?.[name];
  const sealed = sealedSecretOf(app, name);
  if (!app || !settings || !sealed) return undefined;
  const declared = app.settings.event_types.map(nameOf);
  const redeclared = declared.filter((type) => BUILT_INS.has(type) && config.findType(type)?.family === "own");
  return { settings, sealed, pass: passOf(app), redeclared };
}

/** Throws unless a `before()` call came with a publishing API key or a source's pass, or needs neither. */
export function requireCaller({ config, keys }: Needs<"config" | "keys">, credential: string | undefined): void {
  if (!credential?.startsWith(PASS_PREFIX)) keys.requirePublisher(credential);
  else if (credential !== passOf(config.current)) throw invalidToken();
}

export function noteSource(
  { sourceActivity }: Needs<"sourceActivity">,
  name: SourceName,
  kind: string,
  text?: string,
): void {
  sourceActivity.note(name, kind, text);
}

export function readSourceActivity(
  { sourceActivity }: Needs<"sourceActivity">,
  name: SourceName,
): Record<string, Sighting> {
  return sourceActivity.of(name);
}
