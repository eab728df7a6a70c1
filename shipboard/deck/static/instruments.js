// The instruments: a line each in the overview, and a card each in their own view.
import { act, get, whenChanged } from "./hub.js";
import { $, bytes, duration, list, make, place, show, visible } from "./page.js";
import { begin, colour, label } from "./plot.js";

const COMMANDS = { sync: "Compare clock", configure: "Send settings", start: "Start", stop: "Stop" };
const NO_SAMPLES = 999;

// In a few words, and how to colour them.
function condition(own) {
  if (!own.in_touch) {
    if (own.away) return ["on its own", "quiet"];
    const done = ["offloaded", "powered down"].includes(own.stage);
    return own.age_s === null ? ["not heard", "quiet"] : [`silent for ${duration(own.age_s)}`, done ? "quiet" : "bad"];
  }
  const activity = own.health?.activity ?? "in touch";
  if (own.health?.syncing) return ["comparing clock", "warn"];
  if (own.backlog_bytes > 1e6) return [`sending ${bytes(own.backlog_bytes)}`, "warn"];
  return [activity, { recording: "good", "no samples": "bad", "not storing": "bad" }[activity] ?? "warn"];
}

function facts(own) {
  const health = own.health, compared = own.comparison;
  return [
    health?.battery_v && `${health.battery_v.toFixed(1)} V`,
    typeof health?.temperature_c === "number" && `${health.temperature_c.toFixed(1)} °C`,
    health && `${bytes(health.free_bytes)} free`,
    health && `clock ${health.clock}`,
    own.backlog_bytes === 0 && health?.activity !== "recording" && "all data aboard",
    compared ? `${(1000 * compared.offset_s).toFixed(3)} ms from GPS at ${compared.time.slice(5, 19).replace("T", " ")}` : "not compared with GPS",
  ].filter(Boolean).join(" · ");
}

function named(own) {
  return own.station === own.name ? own.name : `${own.name} at ${own.station}`;
}

function createRow() {
  const row = make("tr", "", ...Array.from({ length: 6 }, () => make("td")));
  row.onclick = () => {
    $("station").value = row.dataset.station;
    $("station").dispatchEvent(new Event("change"));
  };
  return row;
}

function fillRow(row, own) {
  const last = own.last_shot, [text, style] = condition(own);
  row.dataset.station = own.station;
  const cells = [named(own), own.stage || "on deck", text, last?.shot ?? "", ...["P", "W"].map((phase) => last?.picks[phase]?.toFixed(3) ?? "")];
  cells.forEach((cell, k) => show(row.children[k], cell, k === 2 ? style : ""));
  row.classList.toggle("chosen", own.station === $("station").value);
}

function createCard(own, stages) {
  const button = (text, action, ...more) => Object.assign(make("button", "", text, ...more), { onclick: action });
  const log = (stage) => async () => {
    if (await act("stage", { station: own.name, stage, comment: $("comment").value })) $("comment").value = "";
  };
  const steps = [...stages, "powered down"].map((stage) => {
    const step = button(stage === "powered down" ? "power down" : stage, log(stage), make("small"));
    step.dataset.stage = stage;
    return step;
  });
  const commands = Object.entries(COMMANDS).map(([action, text]) => button(text, () => act("command", { station: own.name, action })));
  const undo = Object.assign(button("Undo stage", log("undo")), { className: "undo", title: "Take back the last stage logged" });
  return make(
    "article", "card",
    make(
      "div", "",
      make("div", "bar", make("h3", "", own.name), make("span", "grow live", make("span")), make("span", "bar commands", ...commands), undo),
      make("div", "bar steps", ...steps), make("p", "facts"), make("p", "step quiet"), make("p", "reply", make("span")),
    ),
    make("div", "traces plot", make("canvas")),
  );
}

function fillCard(card, own, stages) {
  show(card.querySelector("h3"), named(own));
  const find = (selector) => card.querySelector(selector);
  show(find(".grow span"), ...condition(own));
  show(find(".facts"), facts(own), own.in_touch ? "facts live" : "facts stale");
  find(".traces").classList.toggle("stale", !own.in_touch || !own.health?.channels.length);
  for (const button of find(".commands").children) button.disabled = !own.in_touch;
  find(".undo").disabled = !own.stage;
  for (const button of find(".steps").children) {
    const step = own.steps[button.dataset.stage];
    const next = own.stage !== "powered down" && button.dataset.stage === stages[stages.indexOf(own.stage) + 1];
    button.className = step ? (step.overruled ? "overruled" : "done") : next ? "next" : "";
    button.title = step ? describe(step) : "Log this step now";
    show(button.lastChild, step ? step.time.slice(11, 19) : "");
  }
  show(find(".step"), own.stage ? describe(own.steps[own.stage]) : "");
  const reply = own.reply, failed = ["failed", "refused"].includes(reply?.outcome);
  const notes = [reply && `${COMMANDS[reply.action]}: ${reply.text || reply.outcome}.`, own.settings_differ && "Its settings are not those of the ship's cruise.toml."];
  show(find(".reply span"), notes.filter(Boolean).join(" "), failed ? "bad" : own.settings_differ ? "warn" : "quiet");
}

function describe(step) {
  const where = typeof step.latitude === "number" ? place(step.latitude, step.longitude) : "no position";
  return [`${step.stage} ${step.time.slice(0, 19).replace("T", " ")}`, where, step.by, step.comment, step.overruled && `overruled: ${step.overruled}`].filter(Boolean).join(" · ");
}

function drawTraces(canvas, channels) {
  const { pen, width, height } = begin(canvas);
  const lane = height / channels.length, ink = colour("trace");
  channels.forEach(({ channel, peak, range: [low, high] }, k) => {
    const middle = (k + 0.5) * lane, step = (width - 62) / low.length, scale = (0.47 * lane) / 100;
    pen.fillStyle = ink;
    low.forEach((least, column) => {
      if (least !== NO_SAMPLES) pen.fillRect(62 + column * step, middle - high[column] * scale, step + 0.3, Math.max((high[column] - least) * scale, 1));
    });
    label(pen, channel, 0, middle - 6, "left", colour("text"));
    label(pen, `±${peak}`, 0, middle + 6);
  });
}

const loadTraces = whenChanged(async () => {
  const cards = [...$("cards").children].filter((card) => {
    const { top, bottom } = card.getBoundingClientRect();
    return bottom > 0 && top < innerHeight;
  });
  if (!cards.length) return;
  const live = await get("live", { station: cards.map((card) => card.dataset.key) });
  for (const card of cards) drawTraces(card.querySelector("canvas"), live[card.dataset.key]);
});

export function update(state) {
  const name = (own) => own.name;
  list($("brief"), state.instruments, name, createRow, fillRow);
  if (!visible($("cards"))) return;
  list($("cards"), state.instruments, name, (own) => createCard(own, state.stages), (card, own) => fillCard(card, own, state.stages));
  loadTraces(Math.floor(performance.now() / 900));
}
