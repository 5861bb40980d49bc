import { readSecret } from "../wire/secret-text.ts";

export const SECRET_PREFIX = "whsec_";
/** One for each of the four hooks, and room to replace them all. */
const MAX_SECRETS = 10;

/** The secrets in a text such as `v1,whsec_…|v1,whsec_…`, each as `whsec_…`, or what is wrong with it. */
export function readSecrets(text: string): { secrets: string[] } | { problem: string } {
  const parts = text.split("|");
  if (parts.length > MAX_SECRETS) return { problem: `must have at most ${MAX_SECRETS} secrets` };
  const secrets: string[] = [];
  for (const [index, part] of parts.entries()) {
    const read = readSecret(part);
    const which = parts.length > 1 ? `secret ${index + 1} of ${parts.length} ` : "";
    if ("problem" in read) return { problem: which + read.problem };
    if (!read.secret.startsWith(SECRET_PREFIX))
      return { problem: `${which}must start with v1,whsec_, as Supabase shows it` };
    secrets.push(read.secret);
  }
  return { secrets };
}
