// Autobahn for JavaScript, on every transport and serializer that it supports.

const assert = require("node:assert/strict");
const { test } = require("node:test");
const autobahn = require("autobahn");

const endpoints = JSON.parse(process.env.ENDPOINTS);
const { JSONSerializer, MsgpackSerializer, CBORSerializer } = autobahn.serializer;
const serializers = { json: JSONSerializer, msgpack: MsgpackSerializer, cbor: CBORSerializer };

// Its RawSocket transport has neither TLS nor a serializer other than JSON.
const combinations = [
  ...["web", "web-tls", "web-unix"].flatMap((name) => Object.keys(serializers).map((s) => [name, s])),
  ["raw", "json"],
  ["raw-unix", "json"],
];

function transport(name) {
  const { websocket, url, port, socket_path: path } = endpoints[name];
  if (websocket) return { type: "websocket", url: path ? `ws+unix://${path}:/ws` : url };
  return path ? { type: "rawsocket", path } : { type: "rawsocket", host: "127.0.0.1", port };
}

function join(t, name = "web", serializer = "json") {
  const connection = new autobahn.Connection({
    realm: "realm1",
    transports: [transport(name)],
    serializers: [new serializers[serializer]()],
    max_retries: 0,
  });
  return new Promise((resolve, reject) => {
    const closed = new Promise((done) => {
      connection.onclose = (reason, details) => {
        reject(new Error(`${reason}: ${details.reason}`));
        done();
        return true;
      };
    });
    t.after(() => {
      if (connection.isOpen) connection.close();
      return closed;
    });
    connection.onopen = resolve;
    connection.open();
  });
}

async function firstEvent(session, topic, options) {
  let deliver;
  const event = new Promise((resolve) => (deliver = resolve));
  const handler = (args, kwargs, details) => deliver({ args, kwargs, details });
  return { subscription: await session.subscribe(topic, handler, options), event };
}

for (const [name, serializer] of combinations) {
  test(`sessions use the whole Basic Profile over ${name} in ${serializer}`, async (t) => {
    const provider = await join(t, name, serializer);
    const user = await join(t, name, serializer);

    const registration = await provider.register("app.divide", ([dividend], { divisor }) => {
      if (divisor === 0) throw new autobahn.Error("app.error.zero", [dividend]);
      return dividend / divisor;
    });
    assert.equal(await user.call("app.divide", [7], { divisor: 2 }), 3.5);
    const byZero = user.call("app.divide", [7], { divisor: 0 });
    await assert.rejects(byZero, { error: "app.error.zero", args: [7] });
    await registration.unregister();
    await assert.rejects(user.call("app.divide"), { error: "wamp.error.no_such_procedure" });

    const text = "añ€😀".repeat(30000);
    const { subscription, event } = await firstEvent(user, "app.news");
    const publication = await provider.publish("app.news", [text], { n: 1 }, { acknowledge: true });
    const { args, kwargs, details } = await event;
    assert.deepEqual([args, kwargs, details.publication], [[text], { n: 1 }, publication.id]);
    assert.equal(await subscription.unsubscribe(), true);

    const described = await user.call("python.describe", [1, 1.5, "é", null, [true]]);
    assert.deepEqual(described, ["1", "1.5", "'é'", "None", "[True]"]);
  });
}

for (const serializer of Object.keys(serializers)) {
  test(`a session ID sent back in ${serializer} names the same session`, async (t) => {
    const session = await join(t, "web", serializer);
    assert.equal((await session.call("wamp.session.get", [session.id])).session, session.id);
    const { event } = await firstEvent(session, "app.mine");
    session.publish("app.mine", ["mine"], {}, { eligible: [session.id], exclude_me: false });
    assert.deepEqual((await event).args, ["mine"]);
  });
}

test("progressive results arrive before the final one", async (t) => {
  const [callee, caller] = [await join(t), await join(t)];
  await callee.register("app.count", (args, kwargs, details) => {
    [1, 2].forEach((step) => details.progress([step]));
    return 3;
  });
  const steps = [];
  const call = caller.call("app.count", [], {}, { receive_progress: true });
  steps.push(await call.then(null, null, (step) => steps.push(step)));
  assert.deepEqual(steps, [1, 2, 3]);
});

test("a timeout is in milliseconds", async (t) => {
  const [callee, caller] = [await join(t), await join(t)];
  await callee.register("app.hang", () => new Promise(() => {}));
  const call = caller.call("app.hang", [], {}, { timeout: 100 });
  await assert.rejects(call, { error: "wamp.error.timeout" });
});

test("a pattern subscriber learns the topic and a disclosed publisher", async (t) => {
  const [subscriber, publisher] = [await join(t), await join(t)];
  const { event } = await firstEvent(subscriber, "app..changed", { match: "wildcard" });
  publisher.publish("app.door.changed", [], {}, { disclose_me: true });
  const { details } = await event;
  assert.deepEqual([details.topic, details.publisher], ["app.door.changed", publisher.id]);
});

test("a session goes on after its subscription is revoked", async (t) => {
  const [subscriber, admin] = [await join(t), await join(t)];
  const { subscription } = await firstEvent(subscriber, "app.revoked");
  await admin.call("wamp.subscription.remove_subscriber", [subscription.id, subscriber.id]);
  assert.equal(await subscriber.call("wamp.subscription.lookup", ["app.revoked"]), null);
  assert.equal(subscription.active, false);
});
