/** How rules read IP addresses and ranges. */
import ipaddr from "ipaddr.js";
import { lastUpTo, type SortedList, toSortedList } from "./sorted-list.ts";

/** The first `length` bits of `value`. A single address has all of its bits. */
export interface Network {
  bits: 32 | 128;
  length: number;
  value: bigint;
}

const RANGE = /^([^/]{2,60})(?:\/(0|[1-9]\d{0,2}))?$/;
const IPV4_MAPPED_BITS = 96;

/** Forms such as `010.1` or `0x7f000001` are refused: programs disagree on what they mean. */
function parse(text: string): ipaddr.IPv4 | ipaddr.IPv6 | undefined {
  if (text.includes(":")) return ipaddr.IPv6.isValid(text) ? ipaddr.IPv6.parse(text) : undefined;
  return ipaddr.IPv4.isValidFourPartDecimal(text) ? ipaddr.IPv4.parse(text) : undefined;
}

/** Reads an address or a CIDR range. One that is IPv4 mapped into IPv6 counts as IPv4. */
export function readNetwork(text: string): Network | undefined {
  const [, start = "", givenLength] = RANGE.exec(text.trim()) ?? [];
  const address = parse(start);
  if (!address) return undefined;
  const bits = address.kind() === "ipv4" ? 32 : 128;
  const length = Number(givenLength ?? bits);
  if (length > bits) return undefined;
  const value = address.toByteArray().reduce((total, byte) => (total << 8n) | BigInt(byte), 0n);
  const isMapped = address instanceof ipaddr.IPv6 && address.isIPv4MappedAddress() && length >= IPV4_MAPPED_BITS;
  if (isMapped) return { bits: 32, length: length - IPV4_MAPPED_BITS, value: BigInt.asUintN(32, value) };
  return { bits, length, value };
}

export function readIpAddress(value: unknown): Network | undefined {
  return typeof value === "string" && !value.includes("/") ? readNetwork(value) : undefined;
}

/**
 * The family, the first address in hex without its final zeros, and the length. Keys sort by that address, and a range
 * comes before the ranges inside it.
 */
function keyOf({ bits, length, value }: Network): string {
  const rest = BigInt(bits - length);
  const start = ((value >> rest) << rest).toString(16).padStart(bits / 4, "0");
  return `${bits === 32 ? 4 : 6}${start.replace(/0+$/, "")}/${String(length).padStart(3, "0")}`;
}

function isInside(network: Network, key: string | undefined): boolean {
  const length = Number(key?.slice(-3));
  return length <= network.length && keyOf({ ...network, length }) === key;
}

/** What a limit counts an address under. One connection usually has a whole /64 of IPv6. */
export function connectionKey(address: Network): string {
  return keyOf({ ...address, length: Math.min(address.bits, 64) });
}

/** Leaves out each range that lies inside another. An address can then be only in the last range that starts up to it. */
export function toNetworkList(networks: readonly Network[]): SortedList {
  const byKey = new Map(networks.map((network) => [keyOf(network), network]));
  const outermost: string[] = [];
  for (const key of [...byKey.keys()].sort()) {
    if (!isInside(byKey.get(key) as Network, outermost.at(-1))) outermost.push(key);
  }
  return toSortedList(outermost);
}

export function isInNetworks(list: SortedList, address: Network): boolean {
  return isInside(address, lastUpTo(list, keyOf(address)));
}
