// Everything from the gateway reaches the page as a text node, never as markup.
"use strict";

const POLL_MS = 1000, TIMEOUT_MS = 5000, RETRY_MS = 3000, TRACE_ROWS = 500;
const ALARMS = {LOS: "loss of signal", AIS: "all ones", LOF: "loss of frame", RAI: "remote alarm"};
const ERRORS = {fcs_errors: "FCS", aborts: "aborts", fas_errors: "FAS", crc4_errors: "CRC-4", e_bit_errors: "E bits", slips: "slips"};
const AS_TONES = {active: "ok", pending: "warning", inactive: "critical", down: "critical"};

const $ = (id) => document.getElementById(id);
const clock = (time) => new Date(time * 1000).toLocaleTimeString("en-GB");
const number = (value) => value.toLocaleString("en");
const words = (name) => name.replaceAll("_", " ");
const counts = (map) => Object.entries(map).filter(([, n]) => n).map(([key, n]) => `${key} ${number(n)}`).join(", ");
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

function el(tag, classes, ...children) {
  const node = document.createElement(tag);
  if (classes) node.className = classes;
  node.append(...children.filter((child) => child || child === 0));
  return node;
}
const badge = (tone, text) => el("span", `badge ${tone}`, text);
const note = (label, text, tone = "") => text && el("p", tone, el("span", "dim", `${label} `), text);

function table(headings, rows) {
  const row = (tag, cells) => el("tr", "", ...cells.map((cell) => el(tag, "", cell)));
  return el("table", "", row("th", headings), ...rows.map((cells) => row("td", cells)));
}

// Leaves alone what has not changed, or is selected for copying.
function fill(id, nodes) {
  const parent = $(id), selection = getSelection();
  nodes.forEach((node, i) => {
    const old = parent.children[i];
    if (!old) parent.append(node);
    else if (!old.isEqualNode(node) && (selection.isCollapsed || !selection.containsNode(old, true))) old.replaceWith(node);
  });
  while (parent.children.length > nodes.length) parent.lastChild.remove();
}

function duration(seconds) {
  const s = Math.max(0, Math.round(seconds)), m = Math.floor(s / 60), h = Math.floor(m / 60);
  return h >= 24 ? `${Math.floor(h / 24)} d ${h % 24} h` : h ? `${h} h ${m % 60} min` : m ? `${m} min` : `${s} s`;
}

function slot(line, timeslot) {
  const channel = line.channels.find((each) => each.timeslot === timeslot);
  const tone = channel ? (!line.up ? "critical" : channel.established ? "ok" : "warning") : timeslot ? "" : "framing";
  const node = el("i", `slot ${tone}`, (channel || timeslot % 8 === 0) && el("span", "", timeslot));
  node.title = `Timeslot ${timeslot}` + (channel ? `: ${channel.protocol} interface ${channel.interface}` : "");
  return node;
}

function channelRows(channel) {
  const links = channel.data_links.filter((link) => link.state !== "tei_assigned").map((link) => {
    const name = words(link.name.replace(/^V5 /, ""));
    return link.state === "multiple_frame_established" ? badge("ok", name) : badge("warning", `${name}: ${words(link.state)}`);
  });
  const ports = channel.established_port_links;
  const errors = {retransmissions: channel.retransmissions, ...channel.bad_frames};
  for (const [code, n] of Object.entries(channel.mdl_errors)) errors[`MDL-${code}`] = n;
  return [
    el("p", "links", el("span", "dim", `TS ${channel.timeslot} · ${channel.protocol} ${channel.interface} `),
      ...(!channel.in_service ? [badge("dim", "out of service")] : links.length || ports ? links : [badge("dim", "no data link")]),
      ports > 0 && badge("ok", `${number(ports)} port links`)),
    note("Layer 2", counts(errors)),
  ];
}

function lineCard(line) {
  const figure = (label, value, tone = "") => el("div", "", el("span", `value ${tone}`, value), el("span", "dim", label));
  const {rates, sa7, g826} = line;
  const tone = line.blocked ? "warning" : !line.up ? "critical" : line.alarm || rates.errors ? "warning" : "ok";
  const alarm = line.alarm && `${line.alarm} · ${ALARMS[line.alarm]}`;
  const errors = Object.fromEntries(Object.entries(ERRORS).map(([key, name]) => [name, line.counters[key]]));
  return el("section", `card ${tone}`,
    el("h3", "", line.name, line.blocked && badge(tone, "blocked"),
      (alarm || !line.blocked) && badge(tone, alarm || (!line.up ? "down" : rates.errors ? "up, with errors" : "up")),
      el("span", "dim end", line.kind)),
    el("div", "slots", ...Array.from({length: 32}, (_, timeslot) => slot(line, timeslot))),
    el("div", "figures",
      figure("frames/s in", number(rates.frames_received)), figure("frames/s out", number(rates.frames_sent)),
      figure("errors/s", number(rates.errors), rates.errors ? "warning" : ""),
      figure("Sa7 out / in", sa7 ? `${sa7.sent} / ${sa7.received ?? "?"}` : "none", sa7?.sent === 0 || sa7?.received === 0 ? "warning" : "")),
    line.problem && el("p", "critical", line.problem),
    ...line.channels.flatMap(channelRows),
    g826 && note("G.826", ["es", "ses", "bbe", "uas"].map((key) => `${key.toUpperCase()} ${number(g826[key])}`).join(" · ")),
    note("Errors", counts(errors)), note("Frames lost", counts(line.dropped)));
}

function backhaulCard(backhaul) {
  const flow = ({sent, queued, dropped}) =>
    [number(sent), number(queued), counts(dropped) ? el("span", "warning", counts(dropped)) : "0"];
  const tones = backhaul.servers.map((server) => AS_TONES[server.state]);
  return el("section", `card ${["critical", "warning"].find((tone) => tones.includes(tone)) ?? "ok"}`,
    el("h3", "", backhaul.protocol, el("span", "dim end", backhaul.endpoint)),
    table(["AS", "State", "Mode", "Interfaces"], backhaul.servers.map((server) =>
      [server.name, badge(AS_TONES[server.state], server.state), server.traffic_mode, server.interfaces.join(", ")])),
    backhaul.asps.length ? table(["ASP", "State", "Address", "Active in"], backhaul.asps.map((asp) => [
      asp.id ?? "no id",
      asp.congested ? badge("warning", `${asp.state}, congested`) : badge(asp.state === "active" ? "ok" : "dim", asp.state),
      asp.address, asp.active_in.join(", "),
    ])) : el("p", "critical", "No MGC is connected."),
    table(["Interface", "To MGC", "queued", "dropped", "To line", "queued", "dropped"],
      backhaul.interfaces.map((each) => [each.name, ...flow(each.to_mgc), ...flow(each.to_line)])),
    note("ASP changes to", counts(backhaul.asp_changes)), note("Refused", counts(backhaul.refused), "warning"));
}

function showState(tone, text) {
  $("state").className = `badge ${tone}`;
  $("state").textContent = text;
  document.title = `e1ag: ${text}`;
}

function show(status) {
  const {health, capture} = status;
  showState(health.state, health.state === "ok" ? "healthy" : health.state);
  $("about").textContent = [
    `${status.lines.filter((line) => line.up).length} of ${status.lines.length} lines up`,
    `running for ${duration(status.time - status.started_at)}`,
    `loop lag ${Math.round(status.loop_lag.max_seconds * 1000)} ms`,
    capture && !capture.stopped && `capturing to ${capture.path}`,
    ...status.faults.map((fault) => `${fault.what} on ${fault.where} for ${duration(fault.until - status.time)} more`),
    status.file, `version ${status.version}`,
  ].filter(Boolean).join(" · ");
  fill("problems", health.problems.map((problem) => el("li", problem.severity, problem.text)));
  fill("lines", status.lines.map(lineCard));
  fill("backhauls", status.backhauls.map(backhaulCard));
  fill("events", status.events.map((event) => el("p", event.level, el("span", "dim", clock(event.time)), " ", event.text)).reverse());
}

function get(path, signal) {
  const token = sessionStorage.getItem("token");
  return fetch(path, {signal, cache: "no-store", headers: token ? {Authorization: `Bearer ${token}`} : {}});
}

let heardAt = null, reachable = false;

async function poll() {
  const request = new AbortController(), timer = setTimeout(() => request.abort(), TIMEOUT_MS);
  let cause = "it does not answer";
  try {
    const response = await get("api/status", request.signal);
    const locked = response.status === 401;
    $("login").hidden = !locked;
    if (locked) {
      if (sessionStorage.getItem("token")) $("refused").textContent = "The gateway refused that token.";
      sessionStorage.removeItem("token");
      showState("warning", "token needed");
    } else {
      cause = `its answer (HTTP ${response.status}) is not a status`;
      show(await response.json());
      heardAt = Date.now() / 1000;
    }
    reachable = !locked;
    $("main").hidden = locked;
    $("lost").hidden = true;
  } catch {
    reachable = false;
    showState("critical", "unreachable");
    $("lost").hidden = false;
    $("lost").textContent = `Lost the gateway: ${cause}. Trying again.` +
      (heardAt ? ` What is shown is from ${clock(heardAt)}, ${duration(Date.now() / 1000 - heardAt)} ago.` : "");
  }
  clearTimeout(timer);
  for (const id of ["main", "about"]) $(id).classList.toggle("stale", !reachable);
}

// The trace costs the gateway time, so it is asked for only while it is on show.
const trace = {rows: [], paused: location.hash === "#paused", request: null, missed: 0, changed: false};

const traceText = (entry) => `${entry.sender} → ${entry.receiver} ${entry.place} ${entry.text}`;

function wanted(entry) {
  const text = `${traceText(entry)} ${entry.protocol} ${entry.layer3 ?? ""}`.toLowerCase();
  return ($("routine").checked || !entry.routine) && $("filter").value.toLowerCase().split(/\s+/).every((word) => text.includes(word));
}

function showTrace() {
  trace.changed = false;
  const rows = trace.rows.filter(wanted).reverse().map((entry) => el("p", "",
    el("span", "dim", `${clock(entry.time)}.${String(Math.floor(entry.time * 1000) % 1000).padStart(3, "0")}`),
    ` ${traceText(entry)} `, el("span", "layer3", entry.layer3)));
  $("trace").replaceChildren(...(rows.length ? rows : [el("p", "dim", trace.paused ? "Paused." : "Nothing yet.")]));
  $("trace-note").textContent = trace.missed ? `${number(trace.missed)} missed: too fast to follow` : "";
  $("pause").textContent = trace.paused ? "Resume" : "Pause";
}

async function readTrace() {
  trace.request = new AbortController();
  const response = await get("api/trace", trace.request.signal);
  if (!response.ok) throw new Error(`HTTP ${response.status}, ${(await response.text()).slice(0, 200)}`);
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  trace.changed = true;
  for (let rest = "", chunk; !(chunk = await reader.read()).done;) {
    const lines = (rest + chunk.value).split("\n");
    rest = lines.pop();
    for (const entry of lines.filter((line) => line.trim()).map((line) => JSON.parse(line))) {
      if (entry.dropped) trace.missed += entry.dropped;
      else if (entry.time && wanted(entry)) trace.rows.push(entry); // so that a flood cannot push out what is sought
    }
    trace.rows.splice(0, trace.rows.length - TRACE_ROWS);
    trace.changed = true;
  }
}

async function followTrace() {
  for (;; await sleep(250)) {
    if (trace.paused || document.hidden || !reachable) continue;
    try {
      await readTrace();
    } catch (error) {
      if (error.name === "AbortError") continue;
      showTrace();
      $("trace-note").textContent = `interrupted: ${error.message}`;
    }
    await sleep(RETRY_MS);
  }
}

$("pause").onclick = () => {
  trace.paused = !trace.paused;
  trace.request?.abort();
  showTrace();
};
$("filter").oninput = $("routine").onchange = showTrace;
document.onvisibilitychange = () => document.hidden && trace.request?.abort();
$("login").onsubmit = (event) => {
  event.preventDefault();
  const token = $("token").value.trim(), sendable = /^[ -~]+$/.test(token);
  if (sendable) sessionStorage.setItem("token", token);
  $("refused").textContent = sendable ? "" : "A token is plain ASCII.";
  $("token").value = "";
};

showTrace();
setInterval(() => trace.changed && showTrace(), 250);
followTrace();
(async () => {
  for (;; await sleep(POLL_MS)) await poll();
})();
