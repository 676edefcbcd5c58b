// One twin: what it is advised, why, and how it has fared.
import { download, get, path, post } from "./api.js";
import { bar, lane, likeliest } from "./charts.js";
import { ago, card, el, field, figures, flag, link, note, number, outcome, percent, redraw, select, table } from "./dom.js";
import { fit, recommended } from "./fleet.js";

const MOST_LANES = 8;

export function twinView(refreshNow, id) {
  const span = select("last", [["300", "300"], ["1000", "1,000"], ["5000", "5,000"]], { onchange: refreshNow });
  const [saved, reporting] = outcome();
  const save = reporting(() => download(path`twins/${id}/history.csv`, `${id}.csv`));
  const [now, timeline, why, record] = [el("div"), el("div"), el("div"), el("div")];

  async function refresh() {
    const [twin, history, summary] = await Promise.all([
      get(path`twins/${id}`),
      get(path`twins/${id}/history?order=desc&limit=${span.value}`),
      get(path`twins/${id}/summary?last=${span.value}`),
    ]);
    const entries = history.items.reverse();
    const latest = entries.at(-1);
    redraw(now, figures([
      ["Recommended", recommended(twin)],
      ["Regime", `${twin.regime}, ${percent(twin.belief[twin.regime])}`],
      ["Model fit", fit(twin)],
      ["Last heard", ago(twin.observed_at)],
      ["Model", link(path`#/model/${twin.model}`, `${twin.model}, version ${twin.model_version}`)],
    ]));
    redraw(timeline, latest ? lanes(entries) : note("It has no observation in this episode."));
    redraw(record, fared(summary, twin));
    redraw(why, latest ? await reasons(latest, twin, summary) : note("There is no decision yet."));
  }

  const controls = el("div", { class: "row" },
    field("Latest observations", span), el("button", { onclick: save }, "Download history as CSV"));
  const body = [
    now,
    card("Over time", controls, saved, timeline),
    el("div", { class: "columns" }, card("Why this action", why), card("How it has fared", record)),
  ];
  return { title: id, body, refresh };
}

function lanes(entries) {
  const peaks = Object.fromEntries(Object.keys(entries[0].belief).map((state) =>
    [state, Math.max(...entries.map((entry) => entry.belief[state]))]));
  const highest = new Set(likeliest(peaks, MOST_LANES).map(([state]) => state));
  const states = Object.keys(peaks).filter((state) => highest.has(state));
  const marks = (title, key) => {
    const names = [...new Set(entries.map((entry) => entry[key]))].filter((name) => name !== null).sort();
    return names.length > 0 && [
      el("h3", {}, title, names.length > MOST_LANES && ` (${MOST_LANES} of ${names.length})`),
      names.slice(0, MOST_LANES).map((name) =>
        lane(name, entries.map((entry) => Number(entry[key] === name)), "marks")),
    ];
  };
  return [
    el("h3", {}, "Belief, from 0 to 100%"),
    states.map((state) => lane(state, entries.map((entry) => entry.belief[state]), "belief")),
    marks("Label", "label"),
    marks("Recommended", "action"),
    marks("Applied since the observation before", "applied_action"),
    el("p", { class: "axis note" }, [entries[0], entries.at(-1)].map(({ step }) => el("span", {}, `step ${number(step)}`))),
  ];
}

async function reasons(decision, twin, { idle_action: idle }) {
  const question = { belief: decision.belief, label: decision.label };
  const { action_values: values } = await post(path`policies/${decision.policy}/decide?explain=true`, question);
  const margin = (value) => {
    if (value === null || values[idle] === null) return "–";
    return `${value > values[idle] ? "+" : ""}${number(value - values[idle])}`;
  };
  const rows = Object.entries(values).map(([action, value]) => [
    action === decision.action ? flag(`▶ ${action}`) : action,
    number(value),
    action === idle ? "–" : margin(value),
  ]);
  const belief = likeliest(decision.belief, 4).map(([state, chance]) =>
    [state, el("span", {}, bar(chance), percent(chance))]);
  return [
    table("Action values", ["Action", "Long-run value", `Against ${idle}`], rows),
    note("What to expect from taking each action now and following the policy afterwards. For a model in costs, lower is better.",
      twin.controller.name !== "pomdp" && ` This twin's actions are chosen by ${twin.controller.name}.`),
    table("Belief", ["State", "Belief"], belief),
  ];
}

const fared = (summary, twin) => [
  figures([
    ["Time nominal", percent(summary.fraction_nominal)],
    ["Intervention rate", percent(summary.intervention_rate)],
    ["Expected mismatch", percent(summary.mismatch)],
    ["Advice followed", `${number(summary.followed)} of ${number(summary.advised)}`],
  ]),
  note("Needless repairs keep a twin nominal too, so read these together. Mismatch is the chance that the applied action was not the best for the true state.",
    twin.mode === "closed_loop" && " This twin is taken to follow the advice unless it reports otherwise."),
];
