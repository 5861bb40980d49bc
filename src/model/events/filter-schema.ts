import * as z from "zod";
import type { JsonObject } from "../json/json.ts";

export type Filter = JsonObject;

export const filterSchema = z.record(z.string(), z.unknown());
