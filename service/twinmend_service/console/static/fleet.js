// The fleet: one page of twins, with those that need attention first.
import { get, path } from "./api.js";
import { bar } from "./charts.js";
import { ago, card, el, field, figures, flag, link, note, number, percent, redraw, table } from "./dom.js";

const PAGE = 50;
const COLUMNS = ["Twin", "Regime", "Belief", "Recommended", "Model fit", "Last heard", "Model"];

export function fleetView(refreshNow) {
  let skip = 0;
  const turnTo = (start) => {
    skip = start;
    refreshNow();
  };
  const search = el("input", { type: "search", maxlength: 256, oninput: () => turnTo(0) });
  const earlier = el("button", { onclick: () => turnTo(Math.max(skip - PAGE, 0)) }, "Previous");
  const further = el("button", { onclick: () => turnTo(skip + PAGE) }, "Next");
  const [counts, list, range] = [el("div"), el("div"), el("span", { class: "note" })];
  const fleet = el("div", { hidden: true }, counts,
    el("section", {}, field("Search by id", search), list, el("p", { class: "row" }, earlier, further, range)));
  const welcome = firstSteps();

  async function refresh() {
    const query = () => path`twins?order=attention&limit=${PAGE}&cursor=${skip}` +
      (search.value.trim() && path`&search=${search.value.trim()}`);
    const asked = query();
    const couldMatch = /^[\w.:-]*$/.test(search.value.trim());
    const [census, page] = await Promise.all([
      get("fleet"),
      couldMatch ? get(asked) : { items: [], next: null },
    ]);
    if (asked !== query()) return; // a later request has the answer that is wanted
    [fleet.hidden, welcome.hidden] = [census.twins === 0, census.twins > 0];
    [earlier.disabled, further.disabled] = [skip === 0, page.next === null];
    const shown = page.items.length;
    range.textContent = shown ? `${skip + 1} to ${skip + shown}, most in need of attention first` : "";
    redraw(counts, figures([
      ["Twins", number(census.twins)],
      ["Advised to intervene", number(census.intervening)],
      ["Model does not fit", number(census.misfits)],
    ]));
    redraw(list, shown ? table("Twins", COLUMNS, page.items.map(row), { stack: true }) : note("No twin matches."));
  }

  return { title: "Fleet", body: [fleet, welcome], refresh };
}

const row = (twin) => [
  link(path`#/twin/${twin.id}`, twin.id),
  twin.regime,
  el("span", {}, bar(twin.belief[twin.regime]), percent(twin.belief[twin.regime])),
  recommended(twin),
  fit(twin),
  ago(twin.observed_at),
  link(path`#/model/${twin.model}`, twin.model, `model of ${twin.id}`),
];

export function recommended(twin) {
  if (twin.action === null) return "–";
  const text = twin.in_progress ? `${twin.action} (under way)` : twin.action;
  return twin.intervening ? flag(`▶ ${text}`) : text;
}

export const fit = (twin) => (twin.misfit ? flag("▲ misfit") : twin.warming_up ? "warming up" : twin.step === null ? "–" : "not flagged");

function firstSteps() {
  const service = new URL(".", location).href.slice(0, -1);
  const curl = `curl ${service}/v1/twins/pump-7/observations \\
  -d '{"model": "arx-twin", "label": "SensorNoisy"}'`;
  return el("div", { hidden: true }, card("No twins yet",
    el("p", {}, "A twin appears with its first observation:"),
    el("pre", {}, curl),
    el("p", {}, "Or watch a simulated fleet:"),
    el("pre", {}, `twinmend demo --url ${service}`),
    note("If the service has keys, add -H 'Authorization: Bearer KEY' to the first, and set TWINMEND_API_KEY for the second.")));
}
