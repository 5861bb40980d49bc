/**
 * A set of keys as one sorted text, with a space after each key. Most sign-ups meet an object that has just woken,
 * and this form can be searched as it is stored, with nothing to build first.
 */
export type SortedList = string;

/** No key may hold a space. */
export function toSortedList(keys: readonly string[]): SortedList {
  return `${[...new Set(keys)].sort().join(" ")} `;
}

/** The key itself if the list has it, or else the last one before it. */
export function lastUpTo(list: SortedList, key: string): string | undefined {
  let last: string | undefined;
  // Both bounds always stand at the start of a key.
  for (let low = 0, high = list.length; low < high; ) {
    const end = list.indexOf(" ", (low + high) >>> 1);
    const start = list.lastIndexOf(" ", end - 1) + 1;
    const found = list.slice(start, end);
    if (found > key) high = start;
    else [last, low] = [found, end + 1];
  }
  return last;
}

export function listHas(list: SortedList, key: string): boolean {
  return lastUpTo(list, key) === key;
}
