/** A service of a test file's own, run by `authhooks dev` in a new project. */
import { afterAll, beforeAll, expect } from "vitest";
import { eventually } from "../../support/wait.ts";
import { newProject, start } from "./command.ts";

export function useDevService() {
  const env = {};
  let dev = null;
  beforeAll(async () => {
    dev = start(["dev", "--port", "0"], { cwd: await newProject() });
    await eventually(() => dev.output.includes("Ctrl-C stops") || dev.child.exitCode !== null, "the service", 200_000);
    expect(dev.output).toContain("Ctrl-C stops");
    [, env.AUTHHOOKS_URL, env.AUTHHOOKS_TOKEN] = /AUTHHOOKS_URL=(\S+) AUTHHOOKS_TOKEN=(\S+)/.exec(dev.output);
  });
  afterAll(async () => {
    dev.child.kill();
    await dev.closed;
  });
  async function api(method, path, body, token = env.AUTHHOOKS_TOKEN) {
    const init = { method, headers: { authorization: `Bearer ${token}` }, body: JSON.stringify(body) };
    return (await fetch(`${env.AUTHHOOKS_URL}/v1/apps${path}`, init)).json();
  }
  return { env, api };
}
