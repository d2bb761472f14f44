// Joins the WebAssembly module to WebSockets. It uses only what Node, browsers and Cloudflare
// Workers all have.

const SERIALIZERS = new Map([
  ["wamp.2.json", 1],
  ["wamp.2.msgpack", 2],
  ["wamp.2.cbor", 3],
]);
const TICK_MS = 100;
/** A peer that leaves this many bytes unread is cut off, where the socket tells. */
const MAX_UNREAD_BYTES = 4 << 20;
const [NORMAL, POLICY] = [1000, 1008];

/** The first of the subprotocols that a client offers which the router speaks. */
export function chooseProtocol(offered) {
  return [...offered].find((protocol) => SERIALIZERS.has(protocol));
}

/** One realm. */
export class Router {
  #exports;
  #input;
  #peers = new Map();
  /** What the module asked for, which is done once it has returned. */
  #errands = [];
  #timer;
  #encoder = new TextEncoder();
  #decoder = new TextDecoder();

  /** `module` is the compiled `crosstie.wasm`. */
  constructor(module) {
    const crosstie = {
      now: () => performance.now(),
      random: (at, length) => void crypto.getRandomValues(this.#bytes(at, length)),
      send: (connection, at, length) => {
        const peer = this.#peers.get(connection);
        const bytes = this.#bytes(at, length);
        const message = peer.isText ? this.#decoder.decode(bytes) : bytes.slice();
        this.#errands.push(() => this.#send(peer, message));
      },
      closed: (connection) => {
        const { socket } = this.#peers.get(connection);
        this.#peers.delete(connection);
        this.#errands.push(() => socket.close(NORMAL));
      },
    };
    this.#exports = new WebAssembly.Instance(module, { crosstie }).exports;
    this.#input = this.#exports.crosstie_input();
    this.maxMessageBytes = this.#exports.crosstie_input_bytes();
  }

  /** Serves an open WebSocket, whose subprotocol is one that `chooseProtocol` gave. */
  accept(socket, protocol) {
    const connection = this.#call("crosstie_open", SERIALIZERS.get(protocol) ?? 0);
    const peer = { socket, connection, isText: protocol === "wamp.2.json" };
    socket.addEventListener("error", () => this.#drop(peer));
    if (connection < 0) {
      socket.close(POLICY, "the router is full, or does not speak the subprotocol");
      return;
    }
    this.#peers.set(connection, peer);
    socket.binaryType = "arraybuffer";
    socket.addEventListener("message", ({ data }) => this.#receive(peer, data));
    socket.addEventListener("close", () => this.#drop(peer));
    this.#timer ??= setInterval(() => this.#tick(), TICK_MS);
  }

  #receive(peer, data) {
    if (!this.#isOpen(peer)) return;
    const bytes = typeof data === "string" ? this.#encoder.encode(data) : new Uint8Array(data);
    // The module refuses a message that is too large by its length alone.
    if (bytes.length <= this.maxMessageBytes) this.#bytes(this.#input, bytes.length).set(bytes);
    this.#call("crosstie_receive", peer.connection, bytes.length);
  }

  #send(peer, message) {
    try {
      if (peer.socket.bufferedAmount > MAX_UNREAD_BYTES) {
        this.#drop(peer);
        peer.socket.close(POLICY, "crosstie.close.slow_consumer");
      } else {
        peer.socket.send(message);
      }
    } catch {
      this.#drop(peer);
    }
  }

  #drop(peer) {
    if (!this.#isOpen(peer)) return;
    this.#peers.delete(peer.connection);
    this.#call("crosstie_close", peer.connection);
  }

  #tick() {
    this.#call("crosstie_tick");
    if (this.#peers.size === 0) {
      clearInterval(this.#timer);
      this.#timer = undefined;
    }
  }

  /** Connection numbers are used again, so the number alone does not tell. */
  #isOpen(peer) {
    return this.#peers.get(peer.connection) === peer;
  }

  #call(name, ...parameters) {
    const outcome = this.#exports[name](...parameters);
    while (this.#errands.length > 0) this.#errands.shift()();
    return outcome;
  }

  /** A new view each time, since the memory is replaced when it grows. */
  #bytes(at, length) {
    return new Uint8Array(this.#exports.memory.buffer, at, length);
  }
}
