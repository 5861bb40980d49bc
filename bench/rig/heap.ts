import { once } from "node:events";
import type { Rig } from "./rig.ts";

/** The live size of the service's isolate, which holds the Worker and the objects, after a garbage collection. */
export async function heapMb({ runtime }: Rig): Promise<number> {
  const socket = new WebSocket(new URL("/core:user:service", await runtime.getInspectorURL()));
  await once(socket, "open");
  const call = (id: number, method: string): Promise<{ usedSize: number; backingStorageSize?: number }> =>
    new Promise((resolve) => {
      socket.addEventListener("message", ({ data }) => {
        const message = JSON.parse(String(data)) as { id?: number; result: { usedSize: number } };
        if (message.id === id) resolve(message.result);
      });
      socket.send(JSON.stringify({ id, method }));
    });
  // workerd does not answer a request to collect, but a snapshot collects first.
  await call(1, "HeapProfiler.takeHeapSnapshot");
  const { usedSize, backingStorageSize = 0 } = await call(2, "Runtime.getHeapUsage");
  socket.close();
  return (usedSize + backingStorageSize) / 1e6;
}
