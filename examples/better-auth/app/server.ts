/** Serves better-auth's API under /api/auth, and one page that uses it. */
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { toNodeHandler } from "better-auth/node";
import { createAuth } from "./auth.ts";

const HOST = "127.0.0.1";
const FILES = new Map([
  ["/", { name: "page.html", type: "text/html" }],
  ["/page.css", { name: "page.css", type: "text/css" }],
  ["/page.js", { name: "page.js", type: "text/javascript" }],
]);

function readPageFile(name: string): string {
  const text = readFileSync(join(import.meta.dirname, name), "utf8");
  return text.replace(
    /%(AUTHHOOKS_URL|AUTHHOOKS_INBOX_URL)%/g,
    (_, variable) => process.env[variable] ?? "about:blank",
  );
}

// Port 3000 if it is free, else any.
const server = createServer();
await once(server.listen(3000, HOST), "listening").catch(() => once(server.listen(0, HOST), "listening"));
export const origin = `http://${HOST}:${(server.address() as AddressInfo).port}`;

const authHandler = toNodeHandler(await createAuth(origin));
server.on("request", (request, response) => {
  const file = FILES.get(request.url?.split("?")[0] ?? "");
  if (!file) return authHandler(request, response);
  return response.writeHead(200, { "content-type": `${file.type}; charset=utf-8` }).end(readPageFile(file.name));
});

if (import.meta.main) console.log(`\nOpen ${origin}\n`);
