import { onTestFinished, vi } from "vitest";

/** Gives a function that lists what the client has logged for this site's app under a message, during this test. */
export function clientLog(site) {
  const spies = ["error", "warn"].map((level) => vi.spyOn(console, level).mockImplementation(() => {}));
  onTestFinished(() => {
    for (const spy of spies) spy.mockRestore();
  });
  return (message) =>
    spies
      .flatMap((spy) => spy.mock.calls.map(([line]) => String(line)))
      .filter((line) => line.includes(`"message":"${message}"`) && line.includes(site.app.id))
      .map((line) => JSON.parse(line));
}
