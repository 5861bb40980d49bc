type Method = (...args: unknown[]) => unknown;

/** Has `observe` see each result of a method. */
export function spy<Result, Self = object>(
  holder: object,
  name: string,
  observe: (result: Result, args: unknown[], self: Self) => void,
): void {
  const methods = holder as Record<string, Method>;
  const real = methods[name] as Method;
  methods[name] = function (this: Self, ...args: unknown[]): unknown {
    const result = real.apply(this, args);
    observe(result as Result, args, this);
    return result;
  };
}
