export { peekEvent, prepareListing } from "./reads.ts";
export { reencrypt } from "./reencrypt.ts";
