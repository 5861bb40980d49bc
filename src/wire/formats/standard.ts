import { isoTime } from "../../model/values/time.ts";
import type { Format, WireEvent } from "../format.ts";
import { authgear } from "./authgear.ts";

function body({ id, seq, type, payload, context, test }: WireEvent): string {
  const { timestamp } = JSON.parse(context) as { timestamp: number };
  const head = `${test ? '"test":true,' : ""}"type":${JSON.stringify(type)},"timestamp":"${isoTime(timestamp * 1000)}"`;
  return `{${head},"data":${payload},"id":"${id}","seq":${seq},"context":${context}}`;
}

/** The body that the Standard Webhooks specification recommends. Some verifiers read only the `svix-*` headers. */
export const standard: Format = { body, aliasPrefix: "svix", before: authgear.before };
