import type { Format } from "../format.ts";
import { authgear } from "./authgear.ts";
import { gel } from "./gel.ts";
import { skygear } from "./skygear.ts";
import { skygearNext } from "./skygear-next.ts";
import { slack } from "./slack.ts";
import { standard } from "./standard.ts";

/** A new format is its file and a line here: configuration, OpenAPI and delivery all read this table. */
export const FORMATS = {
  authgear,
  skygear,
  "skygear-next": skygearNext,
  gel,
  standard,
  slack,
} satisfies Record<string, Format>;

export type FormatName = keyof typeof FORMATS;

export const FORMAT_NAMES = Object.keys(FORMATS) as [FormatName, ...FormatName[]];
