import { fork, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

/** Starts Redis and the front. `undefined` where Redis is not installed. */
export async function startBullmq(
  folder: string,
  receiver: string,
): Promise<{ url: string; stop(): void } | undefined> {
  if (spawnSync("redis-server", ["--version"]).status !== 0) return undefined;
  const socket = join(folder, "redis.sock");
  const durable = ["--appendonly", "yes", "--appendfsync", "always", "--save", ""];
  const redis = spawn("redis-server", ["--port", "0", "--unixsocket", socket, "--dir", folder, ...durable], {
    stdio: "ignore",
  });
  process.on("exit", () => redis.kill());
  while (!existsSync(socket)) {
    if (redis.exitCode !== null) throw new Error("Redis did not start");
    await sleep(50);
  }
  const front = fork(join(import.meta.dirname, "bullmq-front.ts"), [socket, receiver]);
  process.on("exit", () => front.kill());
  const [url] = (await Promise.race([once(front, "message"), once(front, "exit")])) as [unknown];
  if (typeof url !== "string") throw new Error("The BullMQ front did not start");
  return { url, stop: () => void [front.kill(), redis.kill()] };
}
