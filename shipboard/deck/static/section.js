// The record section: keeps it loaded, and turns the pointer into zooming and editing.
import { act, get, whenChanged } from "./hub.js";
import { $, counted, options, show, visible } from "./page.js";
import { redrawOnChange } from "./plot.js";
import { draw as drawSection, layout } from "./section-plot.js";

const canvas = $("section-plot");
let section = { traces: [], total: 0, page: 0 }, waveforms = new Map(), source, station;
let state, back = 0, zoom = null, chosen = null, drag = null, reloads = 0;

// Until a person zooms, the times are those that hold the first arrivals and the water waves.
function look() {
  const reduction = +$("reduction").value;
  const reduced = (trace, time_s) => time_s - (reduction ? trace.range_m / reduction : 0);
  let times_s = section.traces.flatMap((trace) =>
    Object.entries(trace.picks).filter(([phase, pick]) => phase !== "WW" && pick.time_s !== null).map(([, pick]) => reduced(trace, pick.time_s)),
  );
  if (!times_s.length) times_s = section.traces.flatMap((trace) => [0, trace.length / trace.rate_hz].map((end_s) => reduced(trace, trace.start_s + end_s)));
  const whole = { times: [Math.min(...times_s) - 0.2, Math.max(...times_s) + 0.4], across: [0, 1] };
  return { axis: $("axis").value, reduction, gain: 10 ** $("gain").value, ...(zoom ?? whole) };
}

const here = () => layout(section.traces, look(), canvas.clientWidth, canvas.clientHeight);
const chosenPick = () => section.traces.find((trace) => trace.shot === chosen?.shot)?.picks[chosen.phase];

function draw() {
  if (!visible(canvas) || station === undefined) return;
  drawSection(canvas, section.traces, waveforms, look(), chosen);
  const pick = chosenPick(), has = typeof pick?.time_s === "number", phase = $("tool").value;
  const sigma = has && pick.sigma_s ? ` ± ${(1000 * pick.sigma_s).toFixed(1)} ms` : "";
  const advice = phase ? `Click or drag to set ${phase}; right-click deletes.` : "Wheel or Shift-wheel zooms; a drag pans.";
  show($("section-note"), has ? `Shot ${chosen.shot} ${chosen.phase}: ${pick.time_s.toFixed(4)} s${sigma}, ${pick.edited ? "edited" : "automatic"}` : `${counted(section.total, "trace")}; time in s. ${advice}`);
  $("delete").disabled = !has;
  canvas.style.cursor = phase ? "crosshair" : "grab";
}

const load = whenChanged(async () => {
  const asked = $("station").value;
  const fresh = await get("section", { station: asked, back });
  options($("channel"), [...new Set(fresh.traces.flatMap((trace) => trace.channels))]);
  const channel = $("channel").value, from = `${state.session} ${channel}`;
  const kept = new Map(fresh.traces.filter(({ id }) => from === source && waveforms.has(id)).map(({ id }) => [id, waveforms.get(id)]));
  const lacking = fresh.traces.map(({ id }) => id).filter((id) => !kept.has(id));
  for (const [id, text] of Object.entries(lacking.length ? await get("waveforms", { channel, id: lacking }) : {})) {
    const raw = atob(text), octets = new Uint8Array(raw.length);
    for (let k = 0; k < raw.length; k++) octets[k] = raw.charCodeAt(k);
    kept.set(+id, new Int16Array(octets.buffer));
  }
  if (drag?.editing) throw new Error("not while a pick is being dragged");
  [section, waveforms, source, station] = [fresh, kept, from, asked];
  canvas.dataset.last = fresh.traces.at(-1)?.shot ?? "";
  $("earlier").hidden = $("later").hidden = section.total <= section.page;
  [$("earlier").disabled, $("later").disabled] = [back + section.page >= section.total, !back];
  draw();
});

export function update(latest = state) {
  state = latest;
  options($("station"), state.sections.map((own) => own.name));
  const undo = state.undo, own = state.sections.find(({ name }) => name === $("station").value);
  $("undo").disabled = !undo;
  $("undo").title = undo ? `Undo: ${undo.verb} ${undo.phase} of shot ${undo.shot} at ${undo.station}` : "";
  if (own && visible(canvas)) load([state.session, own.name, own.revision, $("channel").value, back, reloads].join());
}

async function edit(time_s) {
  await act("pick", { station, ...chosen, time_s });
  reloads++;
  update();
}

function choose(event, phase) {
  const at = here(), apart = section.traces.map((_, k) => Math.abs(at.x(k) - event.offsetX));
  const nearest = Math.min(...apart), trace = section.traces[apart.indexOf(nearest)];
  if (!trace || nearest > Math.max(at.spacing, 8)) return void (chosen = null);
  const off = ([, pick]) => (pick.time_s === null ? Infinity : Math.abs(at.y(trace, pick.time_s) - event.offsetY));
  phase ||= Object.entries(trace.picks).filter((own) => off(own) < 12).sort((a, b) => off(a) - off(b))[0]?.[0];
  chosen = phase ? { shot: trace.shot, phase } : null;
  return trace;
}

function follow(event) {
  drag.trace.picks[chosen.phase] = { ...drag.trace.picks[chosen.phase], time_s: drag.at.time(drag.trace, event.offsetY), edited: true };
  draw();
}

canvas.onpointerdown = (event) => {
  if (event.button || !section.traces.length) return;
  const trace = choose(event, $("tool").value), { times, across } = look();
  drag = { trace, at: here(), editing: trace && $("tool").value, times, across, from: [event.offsetX, event.offsetY] };
  canvas.setPointerCapture(event.pointerId);
  if (!drag.editing) return draw();
  zoom = { times, across }; // so that the picture holds still under the pointer
  follow(event);
};
canvas.onpointermove = (event) => {
  if (!drag) return;
  if (drag.editing) return follow(event);
  const [before, now] = [drag.at.shares(...drag.from), drag.at.shares(event.offsetX, event.offsetY)];
  const slid = ([low, high], k) => [low, high].map((end) => end + (before[k] - now[k]) * (high - low));
  zoom = { across: slid(drag.across, 0), times: slid(drag.times, 1) };
  draw();
};
canvas.onpointerup = () => {
  const edited = drag?.editing;
  drag = null;
  if (edited) edit(chosenPick().time_s);
};
canvas.onpointercancel = () => {
  drag = null;
  reloads++;
};
canvas.oncontextmenu = (event) => {
  event.preventDefault();
  if ($("tool").value && choose(event, $("tool").value)) edit(null);
};
canvas.onwheel = (event) => {
  event.preventDefault();
  if (!section.traces.length || drag) return;
  const { times, across } = look(), shares = here().shares(event.offsetX, event.offsetY);
  const factor = (event.deltaY || event.deltaX) < 0 ? 0.8 : 1.25;
  const about = ([low, high], share) => [low, high].map((end) => low + share * (high - low) + (end - low - share * (high - low)) * factor);
  zoom = event.shiftKey ? { times, across: about(across, shares[0]) } : { times: about(times, shares[1]), across };
  draw();
};
canvas.onkeydown = (event) => {
  if (event.key === "Delete") $("delete").click();
  if (event.key === "z" && (event.ctrlKey || event.metaKey)) $("undo").click();
};

function refit() {
  zoom = chosen = null;
  draw();
  update();
}
$("delete").onclick = () => edit(null);
$("undo").onclick = () => act("undo", { number: state.undo.number });
$("earlier").onclick = () => refit((back += section.page / 2));
$("later").onclick = () => refit((back = Math.max(back - section.page / 2, 0)));
$("station").onchange = () => refit((back = 0));
$("section-fit").onclick = $("axis").onchange = $("reduction").onchange = refit;
$("channel").onchange = () => update();
$("gain").oninput = $("tool").onchange = draw;
redrawOnChange(canvas, draw);
