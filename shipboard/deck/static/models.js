import { get, whenChanged } from "./hub.js";
import { $, counted, list, make, show } from "./page.js";

const TITLES = {
  profile: "Velocity profile", statics: "Surface layer", anisotropy: "Anisotropy", scholte: "Shear velocity",
  q: "Attenuation", orient: "Sensor orientations", map: "Map", tomo: "Tomography", quakes: "Earthquakes", relocate: "Relocation by water waves",
};
let results = { models: {}, notes: [] };

function article([name, own]) {
  const figures = own.figures.map((figure) =>
    Object.assign(new Image(), { src: `_api/figure?${new URLSearchParams({ name: `${name}.${figure}`, made: own.made })}`, alt: figure }),
  );
  const doubts = make("ul", "", ...own.warnings.map((warning) => make("li", "", warning)));
  const flag = make("a", "warn", own.warnings.length ? ` ${counted(own.warnings.length, "warning")}.` : "");
  flag.href = "#model";
  const node = make("article", "", make("h3", "", TITLES[name] ?? name), make("p", "", own.findings.join(" "), flag), doubts, ...figures);
  node.dataset.model = name;
  return node;
}

const load = whenChanged(async () => {
  results = await get("models");
  const order = (name) => (name === "profile" ? 0 : name === "relocate" ? 2 : 1);
  const models = Object.entries(results.models).sort(([a], [b]) => order(a) - order(b));
  const notes = results.notes.length ? results.notes : models.length ? [] : ["There are no picks to invert yet."];
  list($("models"), [...models, ...notes], (item) => (item[1].made ? item[0] + item[1].made : item), (item) =>
    item[1].made ? article(item) : make("article", "quiet", item),
  );
});

export function update(state) {
  show($("model-note"), state.modelling ? "behind the latest picks; updating" : "up to date");
  load(state.session + state.model_revision);
}
