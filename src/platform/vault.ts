import { ServiceError } from "../model/errors.ts";
import { parseJson, stringifyJson } from "../model/json/json.ts";
import { concatBytes, fromBase64, randomBytes, toBase64, toHex, utf8 } from "../model/values/bytes.ts";
import { importHmacKey, signBody } from "../wire/signing.ts";
import type { Env } from "./env.ts";

const IV_BYTES = 12;
const FORMAT_VERSION = 1;

interface VaultKey {
  /** Starts every value sealed with this key: the format's version and the key's id. */
  prefix: string;
  cipher: CryptoKey;
  fingerprint: CryptoKey;
}

function unavailable(message: string): ServiceError {
  return new ServiceError("EncryptionUnavailable", message);
}

async function deriveKey(name: string, text: string | undefined): Promise<VaultKey> {
  const bytes = fromBase64(text?.trim() ?? "");
  if (bytes?.length !== 32) {
    const problem = text ? "is not 32 bytes in base64" : "is not set";
    throw unavailable(`The secret ${name} ${problem}. Make one with: openssl rand -base64 32`);
  }
  const root = await crypto.subtle.importKey("raw", bytes, "HKDF", false, ["deriveBits"]);
  const derive = async (purpose: string): Promise<Uint8Array<ArrayBuffer>> => {
    const params = { name: "HKDF", hash: "SHA-256", salt: new Uint8Array(), info: utf8(`authhooks ${purpose}`) };
    return new Uint8Array(await crypto.subtle.deriveBits(params, root, 256));
  };
  return {
    prefix: `${FORMAT_VERSION}.${toHex((await derive("id")).subarray(0, 6))}.`,
    cipher: await crypto.subtle.importKey("raw", await derive("cipher"), "AES-GCM", false, ["encrypt", "decrypt"]),
    fingerprint: await importHmacKey(await derive("fingerprint")),
  };
}

/** Encrypts what must not rest in the clear: AES-256-GCM, bound to the app that the value belongs to. */
export class Vault {
  readonly #current: VaultKey;
  readonly #keys: VaultKey[];

  constructor(current: VaultKey, previous?: VaultKey) {
    this.#current = current;
    this.#keys = previous ? [current, previous] : [current];
  }

  get keyId(): string {
    return this.#current.prefix;
  }

  get previousKeyId(): string | null {
    return this.#keys[1]?.prefix ?? null;
  }

  /** Whether a sealed value, or a `keyId`, belongs to one of the keys at hand. */
  canOpen(sealed: string): boolean {
    return this.#keys.some(({ prefix }) => sealed.startsWith(prefix));
  }

  async seal(app: string, value: unknown): Promise<string> {
    const iv = randomBytes(IV_BYTES);
    const params = { name: "AES-GCM", iv, additionalData: utf8(app) };
    const sealed = await crypto.subtle.encrypt(params, this.#current.cipher, utf8(stringifyJson(value)));
    return this.#current.prefix + toBase64(concatBytes([iv, new Uint8Array(sealed)]));
  }

  async open<T>(app: string, sealed: string): Promise<T> {
    if (Number.parseInt(sealed, 10) > FORMAT_VERSION) {
      throw unavailable("A stored secret is in the format of a later release. Deploy that release again.");
    }
    const key = this.#keys.find(({ prefix }) => sealed.startsWith(prefix));
    if (!key)
      throw unavailable(
        "A stored secret was encrypted with another key. Put that key back in ENCRYPTION_KEY, or in ENCRYPTION_KEY_PREVIOUS.",
      );
    const bytes = fromBase64(sealed.slice(key.prefix.length)) ?? new Uint8Array();
    const params = { name: "AES-GCM", iv: bytes.subarray(0, IV_BYTES), additionalData: utf8(app) };
    const plain = await crypto.subtle.decrypt(params, key.cipher, bytes.subarray(IV_BYTES)).catch(() => {
      throw unavailable("A stored secret is damaged and cannot be decrypted.");
    });
    return parseJson(new TextDecoder().decode(plain)) as T;
  }

  /** The same value under the current key. */
  async reseal(app: string, sealed: string): Promise<string> {
    return sealed.startsWith(this.#current.prefix) ? sealed : this.seal(app, await this.open(app, sealed));
  }

  /** Keyed hashes, the current key's first. A plain hash of a short token could be guessed. */
  fingerprints(text: string): Promise<string[]> {
    return Promise.all(this.#keys.map((key) => signBody(key.fingerprint, utf8(text))));
  }
}

let cached: { current?: string; previous?: string; vault: Vault } | undefined;

export async function openVault(env: Env): Promise<Vault> {
  const { ENCRYPTION_KEY: current, ENCRYPTION_KEY_PREVIOUS: previous } = env;
  if (cached && cached.current === current && cached.previous === previous) return cached.vault;
  const vault = new Vault(
    await deriveKey("ENCRYPTION_KEY", current),
    previous ? await deriveKey("ENCRYPTION_KEY_PREVIOUS", previous) : undefined,
  );
  cached = { current, previous, vault };
  return vault;
}
