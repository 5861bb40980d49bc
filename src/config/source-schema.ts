/** `sources`: the auth products that send their own hooks to the app. */
import * as z from "zod";
import { invisibleCharacterProblem } from "../model/values/urls.ts";
import { readSecrets } from "../supabase/secrets.ts";

const EXAMPLE_URL = "https://<ref>.supabase.co/auth/v1";

/** The service never calls this URL. It only starts the links in mails, so it may name a private host. */
function authUrlProblem(text: string): string | undefined {
  // Not `URL.parse`: the command line runs this on Node 20.
  if (!/^https?:\/\/[^\s\\\p{Cc}]+$/iu.test(text) || !URL.canParse(text)) return `must be a URL such as ${EXAMPLE_URL}`;
  const { username, password, hostname, pathname, origin } = new URL(text);
  if (username || password || /[?#]/.test(text)) return "must have no credentials, query or fragment";
  if (hostname.endsWith(".supabase.co") && !/^\/auth\/v1\/*$/.test(pathname)) return `must be ${origin}/auth/v1`;
  return invisibleCharacterProblem(text);
}

function checked(problemOf: (text: string) => string | undefined): z.ZodString {
  return z
    .string()
    .max(2048)
    .superRefine((text, check) => {
      const message = problemOf(text);
      if (message) check.addIssue({ code: "custom", message });
    });
}

function secretProblem(text: string): string | undefined {
  const read = readSecrets(text);
  return "problem" in read ? read.problem : undefined;
}

const supabaseSchema = z.strictObject({
  secret: checked(secretProblem)
    .nullish()
    .describe("The hooks' secret, `v1,whsec_…`, or several joined with `|`. It reads back as null, and null keeps it"),
  auth_url: checked(authUrlProblem).describe(`Where the links in mails lead, such as ${EXAMPLE_URL}`),
});

export const sourcesSchema = z
  .strictObject({
    supabase: supabaseSchema.nullish().describe("Takes Supabase Auth's hooks at `POST …/sources/supabase`"),
  })
  .describe(
    "Auth products that send their own hooks to the app. Absent while there is none. A write that leaves this out " +
      "keeps the stored sources; `{}` removes them",
  );

export type Sources = z.output<typeof sourcesSchema>;
export type SourceName = keyof Sources;
