/** The expiry and re-encryption of sealed values. Other parts import only from this file. */
export { SecretExpiry } from "./expiry.ts";
export { Reencrypter } from "./reencryption.ts";
