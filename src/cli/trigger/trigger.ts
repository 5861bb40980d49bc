/** Sends a handler one event with the service's own code for signing, sending and judging. */
import { judge } from "../../before/ask.ts";
import { formatProblem } from "../../config/event-checks.ts";
import type { AppInput } from "../../config/schema.ts";
import { isVariableLike } from "../../config/variable-like.ts";
import { Consent } from "../../model/calls/consent.ts";
import { newEventId } from "../../model/events/event-id.ts";
import { stringifyJson } from "../../model/json/json.ts";
import { MAX_ANSWER_BYTES } from "../../model/limits.ts";
import { maskUrl, secretsOfUrl } from "../../model/values/url-secrets.ts";
import { hasBodyFor, type Sent, type Verdict } from "../../wire/format.ts";
import { FORMAT_NAMES, FORMATS, type FormatName } from "../../wire/formats/index.ts";
import { afterLimits, attemptError } from "../../wire/outcome.ts";
import { post } from "../../wire/post.ts";
import { type Credentials, signRequest } from "../../wire/request.ts";
import { echoesOf, maskEchoes, responseText } from "../../wire/response-text.ts";
import { readSecret } from "../../wire/secret-text.ts";
import { importSigningKeys } from "../../wire/signing.ts";
import { CommandError } from "../errors.ts";
import { oneLine, print, warn } from "../terminal.ts";
import { readSettings, sampleEvent } from "./sample.ts";

export interface TriggerOptions {
  url: string;
  secret: string;
  format: string;
  payload?: string;
  config?: string;
}

function checkUrl(text: string): void {
  const url = /^https?:\/\//i.test(text) ? URL.parse(text) : null;
  if (!url) throw new CommandError("--url must be a full URL, such as http://localhost:3000/hook.");
  if (url.username || url.password) throw new CommandError("--url must not contain a user name or a password.");
}

function chooseFormat(text: string, { eventType }: Sent): FormatName {
  const name = FORMAT_NAMES.find((known) => known === text);
  if (!name) throw new CommandError(`--format must be one of ${FORMAT_NAMES.join(", ")}.`);
  const problem = formatProblem(name, eventType);
  if (problem) throw new CommandError(`${problem}.`);
  if (hasBodyFor(FORMATS[name], eventType)) return name;
  throw new CommandError(
    `The ${name} format writes ${eventType.name} from a handler's templates. Save the handler, and send it a test from the dashboard.`,
  );
}

async function credentialsFor({ secret: given, url }: TriggerOptions): Promise<Credentials> {
  const read = readSecret(given);
  if ("problem" in read) throw new CommandError(`--secret ${read.problem}.`);
  if (isVariableLike(read.secret)) warn("--secret looks like a variable that the shell has not filled in.");
  const secretTexts = echoesOf([read.secret, ...secretsOfUrl(url)]);
  return { keys: await importSigningKeys(read.secret), headers: {}, secretTexts };
}

type Outcome = { said: string } | { cause: string } | { misconfigured: string };

/** What the caller of `before()` would get, or the cause of a failed delivery. */
function outcomeOf(verdict: Verdict, sent: Sent, settings: AppInput): Outcome {
  if (verdict.kind === "failed") return verdict;
  if (verdict.kind === "deny" && verdict.misconfigured !== undefined) return { misconfigured: verdict.misconfigured };
  if (verdict.kind === "deny") return { said: `Denied: ${stringifyJson(verdict.denial)}` };
  const consent = new Consent(sent.eventType, sent.payload, settings.verify_criteria);
  const cause = consent.add(verdict);
  if (cause) return { cause };
  const { is_allowed: _allowed, payload: _payload, ...details } = consent.result;
  const lines = Object.entries(details).map(([key, value]) => `\n  ${key}: ${stringifyJson(value)}`);
  return { said: `Allowed.${lines.join("")}` };
}

export async function trigger(type: string, options: TriggerOptions): Promise<void> {
  const { url } = options;
  checkUrl(url);
  const settings = readSettings(options.config);
  const sent = sampleEvent(type, settings, options.payload);
  const format = FORMATS[chooseFormat(options.format, sent)];
  const credentials = await credentialsFor(options);
  const echoes = credentials.secretTexts;

  const { blocking } = sent.eventType;
  const texts = { payload: stringifyJson(sent.payload), context: stringifyJson(sent.context) };
  const request = await signRequest(
    format,
    { id: newEventId(0), seq: 0, type, ...texts, blocking, test: true },
    credentials,
  );
  const protocol = blocking ? format.before : undefined;
  const timeoutMs = Math.round(settings[blocking ? "before" : "after"].timeout_seconds * 1000);
  const limits = protocol ? { timeoutMs, maxBodyBytes: MAX_ANSWER_BYTES } : afterLimits({ timeoutMs });
  print(`Sending ${type} to ${maskUrl(url)} in the ${options.format} format…`);
  const exchange = await post({ url, fetch: (to, init) => fetch(to, init) }, request, limits);
  if (exchange.status !== null) {
    const body = responseText(exchange, echoes)?.trim().replaceAll("\r\n", "\n");
    print(
      `Answer: ${exchange.status} after ${exchange.durationMs} ms${body ? `\n${body.replace(/^/gm, "  ")}` : ""}\n`,
    );
  }

  const error = attemptError(exchange, echoes);
  const afterOutcome: Outcome = error ? { cause: error } : { said: "Delivered." };
  const outcome = protocol ? outcomeOf(judge(protocol, exchange, sent, echoes), sent, settings) : afterOutcome;
  if ("said" in outcome) return print(maskEchoes(outcome.said, echoes));
  if ("misconfigured" in outcome) {
    const problem = oneLine(maskEchoes(outcome.misconfigured, echoes));
    throw new CommandError(`The handler is misconfigured: ${problem}\nEvery such operation would be refused.`);
  }
  const effect = protocol ? "The operation would fail." : "The service would try again later.";
  const advice = exchange.status === 401 ? " Check that the handler has the same secret and format." : "";
  throw new CommandError(oneLine(`The handler failed: ${maskEchoes(outcome.cause, echoes)}. ${effect}${advice}`));
}
