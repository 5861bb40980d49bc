/** The limits of one bounded step. A step should hold the object's thread for about 10 ms at most. */
export interface PageLimits<Item> {
  count: number;
  /** The page also ends once its items weigh more than `most` together. */
  weight?: { of(item: Item): number; most: number };
  /** The page also ends before the first item for which this is false. */
  takes?(item: Item): boolean;
}

export interface Page<Item> {
  items: Item[];
  /** The first item that was left for a later page. */
  next: Item | undefined;
  /** True if `count` or `weight` ended the page, so that another step should follow at once. */
  full: boolean;
}

/** Takes one page from the start of `source`, and reads at most one item beyond it. */
export function takePage<Item>(
  source: Iterable<Item>,
  { count, weight, takes }: PageLimits<NoInfer<Item>>,
): Page<Item> {
  const items: Item[] = [];
  let total = 0;
  for (const item of source) {
    if (takes && !takes(item)) return { items, next: item, full: false };
    if (items.length === count || (weight && total > weight.most)) return { items, next: item, full: true };
    items.push(item);
    total += weight?.of(item) ?? 0;
  }
  return { items, next: undefined, full: false };
}
