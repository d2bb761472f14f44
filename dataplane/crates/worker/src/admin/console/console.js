// Draws /status once a second. Whatever comes from there is only ever put in as text.

const KEPT_SECONDS = 120;
const history = [];
const byId = (id) => document.getElementById(id);
const sum = (items, field) => items.reduce((total, item) => total + item[field], 0);
const show = (value) => (typeof value === "number" ? value.toLocaleString("en") : (value ?? "–"));

function element(name, text, className = "") {
  return Object.assign(document.createElement(name), { textContent: text, className });
}

function shape(name, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  node.textContent = text;
  return node;
}

function grouped(items, key) {
  const groups = new Map();
  for (const item of items) {
    const name = JSON.stringify(key(item));
    groups.set(name, [...(groups.get(name) ?? []), item]);
  }
  return [...groups.values()];
}

function fill(id, headings, rows, whenEmpty) {
  const place = byId(id);
  // Left alone while it is the same, so that a selection in it lasts.
  const content = JSON.stringify(rows);
  if (place.drawn === content) return;
  place.drawn = content;
  if (rows.length === 0) return place.replaceChildren(element("p", whenEmpty, "none"));
  const kind = (column) => (rows.some((row) => typeof row[column] === "number") ? "number" : "");
  const kinds = headings.map((_, column) => kind(column));
  const table = document.createElement("table");
  table.insertRow().append(...headings.map((text, column) => element("th", text, kinds[column])));
  for (const row of rows) {
    table.insertRow().append(...row.map((cell, column) => element("td", show(cell), kinds[column])));
  }
  place.replaceChildren(table);
}

function drawTopology(nodes) {
  const at = new Map(
    nodes.map((node, index) => {
      const angle = (2 * Math.PI * index) / nodes.length - Math.PI / 2;
      const reach = nodes.length > 1 ? 1 : 0;
      return [node.name, [260 + 180 * reach * Math.cos(angle), 120 + 95 * reach * Math.sin(angle)]];
    }),
  );
  const links = nodes.flatMap((node) => node.links.map((link) => ({ ...link, from: node.name })));
  const lines = grouped(links.filter((link) => at.has(link.peer)), (link) => [link.from, link.peer].sort()).map((both) => {
    const [[x1, y1], [x2, y2]] = [at.get(both[0].from), at.get(both[0].peer)];
    return shape("line", { x1, y1, x2, y2, class: sum(both, "down") ? "bad" : "good" });
  });
  const marks = nodes.flatMap((node) => {
    const [cx, cy] = at.get(node.name);
    const state = node.problems.length ? "bad" : node.version ? "good" : "unheard";
    const role = node.group === null ? " (proxy)" : node.group ? ` (${node.group})` : "";
    const label = shape("text", { x: cx, y: cy + 27, "text-anchor": "middle" }, node.name + role);
    return [shape("circle", { cx, cy, r: 11, class: state }), label];
  });
  byId("topology").replaceChildren(...lines, ...marks);
}

function drawRates(realms) {
  const now = { calls: sum(realms, "callsPerSecond"), events: sum(realms, "eventsPerSecond") };
  history.push(now);
  history.splice(0, history.length - KEPT_SECONDS);
  const top = Math.max(1, ...history.flatMap(Object.values));
  const lines = Object.keys(now).map((kind) => {
    byId(kind).textContent = `${show(now[kind])} ${kind}/s`;
    const x = (index) => 520 - ((history.length - 1 - index) * 520) / (KEPT_SECONDS - 1);
    const points = history.map((second, index) => `${x(index)},${210 - (190 * second[kind]) / top}`);
    return shape("polyline", { points: points.join(" "), class: kind });
  });
  const axes = [20, 210].map((y) => shape("line", { x1: 0, x2: 520, y1: y, y2: y, class: "axis" }));
  byId("rates").replaceChildren(...axes, shape("text", { x: 0, y: 14 }, show(top)), ...lines);
}

function drawTables(all) {
  const counts = ["sessions", "subscriptions", "registrations", "callsInFlight", "callsPerSecond", "eventsPerSecond"];
  fill(
    "realms",
    ["Realm", "Tenant", "Sessions", "Subscriptions", "Registrations", "Calls in flight", "Calls/s", "Events/s"],
    grouped(all("realms"), (realm) => realm.name).map((parts) => [parts[0].name, parts[0].tenant, ...counts.map((field) => sum(parts, field))]),
    "There is no realm.",
  );
  const paces = grouped(all("busiest"), (pace) => [pace.realm, pace.kind, pace.uri]);
  fill(
    "busiest",
    ["URI", "Kind", "Realm", "Per second"],
    paces.map((parts) => [parts[0].uri, parts[0].kind, parts[0].realm, sum(parts, "perSecond")]).sort((a, b) => b[3] - a[3]),
    "Nothing was routed in the last second.",
  );
  const quotas = grouped(all("quotas").filter((quota) => quota.limit !== null), (quota) => [quota.tenant, quota.name]);
  const fullest = quotas.map((parts) => parts.reduce((a, b) => (b.used > a.used ? b : a)));
  fill("quotas", ["Tenant", "Quota", "Used", "Limit"], fullest.map((q) => [q.tenant, q.name, q.used, q.limit]), "No tenant has a quota.");
  const about = (figure) => Object.entries(figure.labels).map((label) => label.join(" ")).join(", ");
  fill("services", ["Figure", "Of", "Worker", "Value"], all("services").map((f) => [f.help, about(f), f.node, f.value]), "No tenant has a service.");
  fill(
    "sessions",
    ["Authid", "Role", "Method", "Realm", "Address", "Worker", "ID"],
    all("sessions").map((s) => [s.authid, s.role, s.method, s.realm, s.peer, s.node, String(s.id)]),
    "There is no session.",
  );
}

function draw({ nodes }) {
  const all = (field) => nodes.flatMap((node) => node[field].map((item) => ({ ...item, node: node.name })));
  const problems = nodes.flatMap((node) => node.problems.map((problem) => `${node.name}: ${problem}`));
  byId("problems").replaceChildren(...problems.map((problem) => element("li", problem)));
  const state = problems.length ? "Needs attention" : "Healthy";
  byId("summary").textContent = `${state}. Nodes: ${nodes.length}. Sessions: ${show(sum(all("realms"), "sessions"))}.`;
  byId("summary").className = problems.length ? "bad" : "good";
  drawTopology(nodes);
  drawRates(all("realms"));
  drawTables(all);
}

for (;;) {
  try {
    // A page whose address holds a password may not fetch by a relative one.
    const reply = await fetch(new URL("status", location.origin + location.pathname));
    if (!reply.ok) throw new Error(await reply.text());
    draw(await reply.json());
  } catch (error) {
    byId("summary").textContent = `This node does not answer, so the figures are old: ${error.message}`;
    byId("summary").className = "bad";
  }
  await new Promise((done) => setTimeout(done, 1000));
}
