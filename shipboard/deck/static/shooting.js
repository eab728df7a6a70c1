import { post } from "./hub.js";
import { $, counted, duration, list, make, show } from "./page.js";
import { begin, colour, label, line, ticks } from "./plot.js";

const STRIP_S = 120;
const STYLES = { safe: "good", holding: "warn" };
let altitudes = [], due_ms = null, held = false;

function drawAltitude([low_m, high_m], now_m) {
  const { pen, width, height } = begin($("altitude"));
  const now_s = performance.now() / 1000;
  const known = altitudes.map(([, metres]) => metres).filter((metres) => metres !== null);
  const top = 1.1 * Math.max(10, high_m, ...known), bottom = Math.min(low_m, 0, ...known);
  const x = (time_s) => 28 + (width - 30) * (1 - (now_s - time_s) / STRIP_S);
  const y = (metres) => height - 6 - ((height - 22) * (metres - bottom)) / (top - bottom);
  pen.fillStyle = `${colour("good")}33`;
  pen.fillRect(28, y(high_m), width - 30, y(low_m) - y(high_m));
  for (const [metres, text] of ticks(bottom, top, 3)) label(pen, text, 24, y(metres), "right");
  const run = [];
  for (const [time_s, metres] of [...altitudes, [0, null]]) {
    if (metres !== null) run.push([x(time_s), y(metres)]);
    else line(pen, run.splice(0), colour("accent"), 1.5);
  }
  label(pen, "Altitude, m, last 2 min", 28, 7);
  label(pen, now_m === null ? "unknown" : `${now_m.toFixed(1)} m`, width - 2, 7, "right", colour("text"));
}

export function update(state) {
  const own = state.shooting, live = own?.in_touch && !state.broker, last = state.last_shot;
  show($("shots"), last ? `${counted(state.shots, "shot")}; the last was ${last.shot}, at ${last.time.slice(11, -1)}` : "No shots yet");
  $("controller").classList.toggle("stale", !live);
  due_ms = live && own.countdown_s !== null ? performance.now() + 1000 * (own.countdown_s - own.age_s) : null;
  if (live) {
    show($("state"), (own.dry_run ? "dry run: " : "") + own.state, STYLES[own.state] ?? "bad");
    show($("headline"), own.headline + (own.armed_s === null ? "" : `; armed for ${duration(own.armed_s)} more`));
    if (held && own.armed_s !== null) [held, $("hold-result").hidden] = [false, true];
  } else {
    show($("state"), own?.ended ? "ended" : "not known", "");
    const since = own?.age_s ? `${duration(own.age_s)} ago` : "earlier";
    show($("headline"), own ? `The shot controller was last heard ${since}, and was then in the state ${own.state}.` : "No shot controller has been heard.");
  }
  list($("interlocks"), Object.entries(own?.interlocks ?? {}), ([name]) => name, () => make("span"), (node, [name, hold]) => {
    show(node, `${hold ? "✕" : "✓"} ${name}`, hold ? "holds" : "");
    node.title = hold;
  });
  $("altitude-box").hidden = !own?.altitude_window_m;
  if (own?.altitude_window_m) {
    const now_s = performance.now() / 1000, now_m = live ? own.altitude_m : null;
    if (now_s - altitudes.at(-1)?.[0] > 3) altitudes.push([now_s, null]);
    altitudes = [...altitudes.filter(([time_s]) => now_s - time_s < STRIP_S), [now_s, now_m]];
    drawAltitude(own.altitude_window_m, now_m);
  }
}

async function hold(mammals) {
  const result = $("hold-result");
  [held, result.hidden] = [false, false];
  show(result, "Holding…", "warn");
  const doubt = setTimeout(() => show(result, "Fire is NOT known to be held. Call the operator, or turn the key.", "bad"), 4800);
  const answer = await post("hold", { reason: $("hold-reason").value, mammals });
  clearTimeout(doubt);
  if (answer.text) $("hold-reason").value = ""; // or it would be given for the next hold too
  const failure = answer.error?.includes("NOT") ? answer.error : `Fire is NOT known to be held. ${answer.error} Call the operator, or turn the key.`;
  show(result, answer.text ?? failure, answer.text ? "good" : "bad");
  if (answer.text) setTimeout(() => (held = true), 1500); // until it is armed again; a status may still be on its way
}

$("hold").onclick = () => hold(false);
$("mammals").onclick = () => hold(true);
setInterval(() => {
  const left_s = due_ms === null ? -9 : (due_ms - performance.now()) / 1000;
  show($("countdown"), left_s < -1 ? "" : `${Math.max(left_s, 0).toFixed(1)} s`);
}, 100);
