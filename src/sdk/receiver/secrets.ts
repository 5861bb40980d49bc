import { isBareBase64, readSecret } from "../../wire/secret-text.ts";
import { importSigningKeys, type SigningKeys } from "../../wire/signing.ts";

/** A handler's secret, or several of which any may match. Unset ones in a list are skipped. */
export type Secrets = string | readonly (string | undefined)[];

/** First exactly as given, since the service may have stored it so, and then as it was meant. */
function readings(given: string): { texts: string[]; problem?: string } {
  const read = readSecret(given);
  if ("problem" in read) return { texts: [given], problem: read.problem };
  return { texts: [given, read.secret, ...(isBareBase64(read.secret) ? [`whsec_${read.secret}`] : [])] };
}

/** The keys to try, and what looks wrong with a secret. Throws a `TypeError` if there is no key at all. */
export async function importSecrets(secrets: Secrets): Promise<{ keys: SigningKeys[]; problem: string | undefined }> {
  const given = [secrets].flat().flatMap((secret) => (secret ? readings(String(secret)) : []));
  if (given.length === 0) throw new TypeError("verify: no secret was given. Is its variable set?");
  const texts = [...new Set(given.flatMap(({ texts }) => texts))];
  const keys = (await Promise.all(texts.map((text) => importSigningKeys(text).catch(() => [])))).flat();
  const problem = given.find(({ problem }) => problem)?.problem;
  if (keys.length === 0) throw new TypeError(`verify: the secret ${problem}.`);
  return { keys, problem };
}
