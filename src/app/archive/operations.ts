export { peekEvent, prepareListing } from "./reads.ts";
export { handlerKeyIds, reencrypt } from "./reencrypt.ts";
export { markAppNumber, numberApp, unlistedApps } from "./registry/numbers.ts";
