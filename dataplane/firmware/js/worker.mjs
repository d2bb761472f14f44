// Serves the WebAssembly module's realm as a Cloudflare Worker. One Durable Object, bound as
// REALM, holds the router, so that all sessions meet in it.

import module from "./crosstie.wasm";
import { Router, chooseProtocol } from "./router.mjs";

export class Realm {
  #router = new Router(module);

  fetch(request) {
    const offered = request.headers.get("Sec-WebSocket-Protocol") ?? "";
    const protocol = chooseProtocol(offered.split(",").map((each) => each.trim()));
    if (request.headers.get("Upgrade")?.toLowerCase() !== "websocket" || !protocol) {
      return new Response("This is a WAMP router: connect by WebSocket.\n", { status: 426 });
    }
    const [webSocket, socket] = Object.values(new WebSocketPair());
    socket.accept();
    this.#router.accept(socket, protocol);
    const headers = { "Sec-WebSocket-Protocol": protocol };
    return new Response(null, { status: 101, webSocket, headers });
  }
}

export default {
  fetch: (request, { REALM }) => REALM.get(REALM.idFromName("realm")).fetch(request),
};
