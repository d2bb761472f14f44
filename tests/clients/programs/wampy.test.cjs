// wampy, which has parts of the Advanced Profile that Autobahn lacks.

const assert = require("node:assert/strict");
const { test } = require("node:test");
const { Wampy } = require("wampy");
const { CborSerializer } = require("wampy/CborSerializer.js");
const { JsonSerializer } = require("wampy/JsonSerializer.js");
const { MsgpackSerializer } = require("wampy/MsgpackSerializer.js");
const WebSocket = require("ws");

const { url } = JSON.parse(process.env.ENDPOINTS).web;
const serializers = { json: JsonSerializer, msgpack: MsgpackSerializer, cbor: CborSerializer };

async function join(t, serializer = "json", prepare = () => {}) {
  const wampy = new Wampy(url, {
    ws: WebSocket,
    realm: "realm1",
    autoReconnect: false,
    serializer: new serializers[serializer](),
    payloadSerializers: { cbor: new CborSerializer() },
  });
  prepare(wampy);
  await wampy.connect();
  t.after(() => wampy.disconnect());
  return wampy;
}

function later() {
  let resolve;
  return Object.assign(new Promise((settle) => (resolve = settle)), { resolve });
}

for (const serializer of Object.keys(serializers)) {
  test(`options left undefined in ${serializer} count as absent`, async (t) => {
    const [provider, user] = [await join(t, serializer), await join(t, serializer)];
    await provider.register("app.add", ({ argsList: [a, b] }) => ({ argsList: [a + b] }));
    assert.deepEqual((await user.call("app.add", [2, 3])).argsList, [5]);

    const event = later();
    await user.subscribe("app.news", event.resolve);
    await provider.publish("app.news", { argsList: [1], argsDict: { a: "b" } });
    const { argsList, argsDict } = await event;
    assert.deepEqual([argsList, argsDict], [[1], { a: "b" }]);
    assert.deepEqual((await user.call("python.describe", ["é"])).argsList, [["'é'"]]);
  });
}

test("a progressive call reaches its callee as one invocation", async (t) => {
  // wampy 8.0.2 implements the feature, but leaves out the announcement that it requires.
  // The router forgives that in a caller.
  const callee = await join(t, "json", (wampy) => {
    wampy._wamp_features.roles.callee.features.progressive_call_invocations = true;
  });
  const caller = await join(t);
  const chunks = [];
  await callee.register("app.upload", ({ argsList, details }) => {
    chunks.push(...argsList);
    return details.progress ? new Promise(() => {}) : { argsList: [chunks.join("")] };
  });
  const { result, sendData } = caller.progressiveCall("app.upload", ["a"]);
  sendData(["b"], { progress: true });
  sendData(["c"], { progress: false });
  assert.deepEqual((await result).argsList, ["abc"]);
});

test("progressive results arrive before the final one", async (t) => {
  const [callee, caller] = [await join(t), await join(t)];
  await callee.register("app.count", ({ result_handler }) => {
    [1, 2].forEach((step) => result_handler({ argsList: [step], options: { progress: true } }));
    return { argsList: [3] };
  });
  const steps = [];
  const progress_callback = ({ argsList }) => steps.push(...argsList);
  progress_callback(await caller.call("app.count", [], { progress_callback }));
  assert.deepEqual(steps, [1, 2, 3]);
});

// A wampy callee does not announce cancelling, so each mode must act as `skip`.
for (const mode of ["skip", "kill", "killnowait"]) {
  test(`a call cancelled with ${mode} ends in an error`, async (t) => {
    const [callee, caller] = [await join(t), await join(t)];
    await callee.register("app.hang", () => new Promise(() => {}));
    const call = caller.call("app.hang");
    caller.cancel(caller.getOpStatus().reqId, { mode });
    await assert.rejects(call, { errorUri: "wamp.error.canceled" });
  });
}

test("a passthru payload reaches a callee and comes back in another serializer", async (t) => {
  const [callee, caller] = [await join(t, "msgpack"), await join(t, "cbor")];
  const options = { ppt_scheme: "x_custom", ppt_serializer: "cbor", ppt_keyid: "key1" };
  await callee.register("app.sealed", ({ argsList, details }) => ({
    argsList: [...argsList, details.ppt_keyid],
    options,
  }));
  const { argsList, details } = await caller.call("app.sealed", ["secret"], options);
  assert.deepEqual([argsList, details.ppt_scheme], [["secret", "key1"], "x_custom"]);
});

test("a passthru payload reaches a subscriber", async (t) => {
  const [subscriber, publisher] = [await join(t, "cbor"), await join(t, "msgpack")];
  const event = later();
  await subscriber.subscribe("app.sealed", event.resolve);
  const options = { ppt_scheme: "x_custom", ppt_serializer: "cbor" };
  await publisher.publish("app.sealed", ["secret"], options);
  const { argsList, details } = await event;
  assert.deepEqual([argsList, details.ppt_serializer], [["secret"], "cbor"]);
});
