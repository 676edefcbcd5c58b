// The form that starts a comparison, a sweep or a calibration.
// Each kind gives its fields, and a function from the form's data to its request.
import { get, post } from "./api.js";
import { el, field, outcome, redraw, select } from "./dom.js";

const CONTROLLERS = ["mdp", "pomdp", "pbvi", "qmdp", "raw_label", "k_step", "topsis", "no_intervention", "q_learning", "reinforce"];
const USUAL = ["mdp", "pomdp", "k_step", "no_intervention"];
const PARAMETERS = ["accuracy", "repair_scale", "discount", "reward_scale", "penalty_scale", "reward_noise"];

export function jobForm(models, afterwards) {
  const [result, reporting] = outcome();
  const kinds = { simulate: comparison(models), sweep: sweep(models), calibrate: calibration(reporting) };
  const fields = el("div", {}, kinds.simulate.fields);
  const kind = select("kind", [
    ["simulate", "Compare controllers"],
    ["sweep", "Sweep a parameter"],
    ["calibrate", "Calibrate from a log"],
  ], { onchange: () => fields.replaceChildren(...kinds[kind.value].fields) });
  const onsubmit = reporting(async ({ target }) => {
    await post(`jobs/${kind.value}`, kinds[kind.value].request(new FormData(target)));
    afterwards();
    return "The job is queued.";
  });
  return el("form", { onsubmit }, field("Job", kind), fields, result, el("button", { class: "primary" }, "Start"));
}

const row = (...fields) => el("div", { class: "row" }, fields);
const count = (name, value, min) => el("input", { type: "number", name, value, min, required: true });

const boxes = (title, name, values, checked = []) =>
  el("fieldset", { class: "row" }, el("legend", {}, title), values.map((value) =>
    el("label", { class: "inline" }, el("input", { type: "checkbox", name, value, checked: checked.includes(value) }), value)));

const simulating = (models, trajectories) => row(
  field("Model", select("model", models)),
  field("Protocol", select("protocol", ["per_step", "per_event"])),
  field("Trajectories", count("trajectories", trajectories, 1)),
  field("Seed", count("seed", 0, 0)));

const simulated = (data) => ({
  model: data.get("model"),
  protocol: data.get("protocol"),
  trajectories: Number(data.get("trajectories")),
  seed: Number(data.get("seed")),
});

const comparison = (models) => ({
  fields: [simulating(models, 1000), boxes("Controllers", "controllers", CONTROLLERS, USUAL)],
  request: (data) => ({ ...simulated(data), controllers: data.getAll("controllers") }),
});

const sweep = (models) => ({
  fields: [simulating(models, 300), row(
    field("Parameter", select("parameter", PARAMETERS)),
    field("Values (optional)", el("input", { name: "values", placeholder: "0.2 0.5 0.8" })))],
  request(data) {
    const text = data.get("values").trim();
    const values = text ? text.split(/[,;]?\s+|;/).map(Number) : null;
    if (values?.some(Number.isNaN)) throw new Error("Give the values as numbers with a decimal point, separated by spaces.");
    return { ...simulated(data), parameter: data.get("parameter"), values };
  },
});

function calibration(reporting) {
  const columns = el("div");
  const ROLES = [["truth", "True state"], ["label", "Classifier's label"], ["action", "Applied action"], ["episode", "Episode"]];
  let dataset;
  const onchange = reporting(async ({ target }) => {
    dataset = undefined;
    redraw(columns);
    if (!target.files.length) return;
    dataset = await get("datasets", { method: "POST", body: target.files[0], type: "application/octet-stream" });
    const names = dataset.columns.map(({ name }) => name);
    const measured = dataset.columns.filter(({ kind }) => kind !== "text").map(({ name }) => name);
    redraw(columns,
      row(ROLES.map(([role, title]) => field(title, select(role, [["", "(no column)"], ...names])))),
      measured.length > 0 && boxes("Instead of a label: features", "features", measured));
    return dataset.warnings.join(" ");
  });
  return {
    fields: [field("Log, as CSV or xlsx", el("input", { type: "file", required: true, onchange })), columns],
    request(data) {
      if (!dataset) throw new Error("The log has not been read.");
      const roles = Object.fromEntries(ROLES.map(([role]) => [role, data.get(role) || null]));
      return { dataset: dataset.id, features: data.getAll("features"), ...roles };
    },
  };
}
