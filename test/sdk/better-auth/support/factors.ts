/** What a user's devices do: an authenticator app, and a passkey. */
import { createHash, createHmac, generateKeyPairSync, randomBytes, sign } from "node:crypto";
import { ORIGIN } from "./site.ts";

export function totpCode(uri) {
  const letters = [...new URL(uri).searchParams.get("secret")];
  const bits = letters.map((letter) => "ABCDEFGHIJKLMNOPQRSTUVWXYZ234567".indexOf(letter).toString(2).padStart(5, "0"));
  const key = Buffer.from(
    bits
      .join("")
      .match(/.{8}/g)
      .map((byte) => Number.parseInt(byte, 2)),
  );
  const counter = Buffer.alloc(8);
  counter.writeUInt32BE(Math.floor(Date.now() / 30_000), 4);
  const digest = createHmac("sha1", key).update(counter).digest();
  return String((digest.readUInt32BE(digest[19] & 15) & 0x7fffffff) % 1e6).padStart(6, "0");
}

const sha256 = (data) => createHash("sha256").update(data).digest();
const hex = (text) => Buffer.from(text, "hex");
const encoded = (bytes) => Buffer.from(bytes).toString("base64url");

export function passkeyDevice() {
  const { publicKey, privateKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
  const id = randomBytes(16);
  const siteHash = sha256(new URL(ORIGIN).hostname);
  const clientData = (type, { challenge }) => JSON.stringify({ type, challenge, origin: ORIGIN });
  const credential = (response) => ({
    id: encoded(id),
    rawId: encoded(id),
    type: "public-key",
    clientExtensionResults: {},
    response,
  });
  return {
    async register(person, more) {
      const options = (await person.request("/passkey/generate-register-options")).body;
      const { x, y } = publicKey.export({ format: "jwk" });
      // CBOR: an ES256 key, and an attestation of the format "none".
      const key = [
        hex("a5010203262001215820"),
        Buffer.from(x, "base64url"),
        hex("225820"),
        Buffer.from(y, "base64url"),
      ];
      const data = Buffer.concat([siteHash, hex("4500000000"), Buffer.alloc(16), hex("0010"), id, ...key]);
      const head = hex("a363666d74646e6f6e656761747453746d74a068617574684461746158");
      const response = credential({
        clientDataJSON: encoded(clientData("webauthn.create", options)),
        attestationObject: encoded(Buffer.concat([head, Buffer.from([data.length]), data])),
      });
      return person.visit("/passkey/verify-registration", { response, ...more });
    },
    async signIn(person) {
      const json = clientData("webauthn.get", (await person.request("/passkey/generate-authenticate-options")).body);
      const data = Buffer.concat([siteHash, hex("0500000000")]);
      const signature = encoded(sign("sha256", Buffer.concat([data, sha256(json)]), privateKey));
      const response = credential({ clientDataJSON: encoded(json), authenticatorData: encoded(data), signature });
      return person.visit("/passkey/verify-authentication", { response });
    },
  };
}
