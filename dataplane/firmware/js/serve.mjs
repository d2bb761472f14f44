// Serves the WebAssembly module's realm over WebSocket, under Node with the `ws` package.

import { readFileSync } from "node:fs";
import { createRequire } from "node:module";

import { Router, chooseProtocol } from "./router.mjs";

const [file, port = "8080", host = "127.0.0.1", ...extra] = process.argv.slice(2);
if (!file || extra.length > 0 || !/^\d+$/.test(port) || Number(port) > 65535) {
  console.error("usage: node serve.mjs MODULE [PORT [ADDRESS]]");
  process.exit(2);
}

// Unlike `import`, this also looks in NODE_PATH.
const { WebSocketServer } = createRequire(import.meta.url)("ws");
const router = new Router(new WebAssembly.Module(readFileSync(file)));
const server = new WebSocketServer({
  host,
  port: Number(port),
  maxPayload: router.maxMessageBytes,
  handleProtocols: (offered) => chooseProtocol(offered) ?? false,
});
server.on("connection", (socket, request) => {
  // The system's probes find a peer that has vanished, which the module has no way to ask.
  request.socket.setKeepAlive(true, 60_000);
  router.accept(socket, socket.protocol);
});
server.on("listening", () => console.log(`ws://${host}:${server.address().port}/ws`));
server.on("error", (error) => {
  console.error(error.message);
  process.exit(1);
});
