// Committing a draft, and the drivers' sheets.
import { stopTable } from "./details.js";
import { button, clock, counted, fill, indexed, make, periodOf, state, toursOf, vehicleName } from "./parts.js";
import { ask, begin, catchUp, inTurn, request } from "./server.js";

const MOST_CHANGES = 200;

function showDialog(title, content, ...buttons) {
  const dialog = byId("dialog");
  fill(dialog, make("h2", {}, title), make(".content", {}, content), make(".row", {}, buttons));
  dialog.showModal();
}

const closing = (text, act = () => {}, kind = "") => button(text, () => {
  byId("dialog").close();
  act();
}, kind);

const table = (head, rows, kind) => make("table", {},
  make("thead", {}, make("tr", {}, head.map((name, column) => make(column ? `th${kind}` : "th", {}, name)))),
  rows.map((cells) => make("tr", { marks: { quiet: cells[0].startsWith(" ") } },
    cells.map((cell, column) => make(column ? `td${kind}` : "td", {}, cell)))));

export function showCatchUp() {
  const { in_force } = state.status;
  const keeping = (way) => () => inTurn(() => catchUp(way, in_force));
  showDialog("Someone has committed another plan meanwhile", [
    make("p", {}, `Run ${in_force} is now in force. Nothing is lost: that run stays on record, and so does your draft.`),
    make("p", {}, make("b", {}, "Keep both"), " makes a new draft of that plan, with your changes put on it. Look it over, and commit it."),
    make("p", {}, make("b", {}, "Keep mine only"), " lets your plan replace that one. Before you commit, you see all that this changes."),
  ], closing("Cancel"), closing("Keep mine only", keeping("replace")), closing("Keep both", keeping("merge"), ".primary"));
}

export const showCommit = () => inTurn(async () => {
  state.status = await ask("status");
  if (state.status.outdated && state.view.steps.length) return showCatchUp();
  if (state.status.outdated) await catchUp("replace", state.status.in_force);
  const { broken, warnings, comparison } = await ask("changes");
  if (!comparison) {
    return showDialog("This plan breaks a rule, and cannot be committed", broken.map((text) => make(".notice.broken", {}, text)), closing("Close"));
  }
  const label = make("input", { placeholder: "A name for the run (optional)", ariaLabel: "Name", maxLength: 200 });
  const more = comparison.changes.length - MOST_CHANGES;
  return showDialog("Commit this plan?", [
    warnings.map((text) => make(".notice.warned", {}, text)),
    make("p.quiet", {}, [`Against the plan in force, run ${comparison.other_id}.`, ...comparison.notes].join(" ")),
    make("h3", {}, `Stops: ${comparison.tally}`),
    comparison.changes.length > 0 && table(["Stop", "Site", "In force", "This plan"], comparison.changes.slice(0, MOST_CHANGES), ""),
    more > 0 && make("p.quiet", {}, `And ${more} more.`),
    make("h3", {}, "Cost and service"),
    table(["", "In force", "This plan", "Change"], comparison.figures.slice(1), ".n"),
  ], label, closing("Cancel"), closing("Commit", () => begin("commit", { label: label.value, replaces: state.status.in_force && comparison.other_id }), ".primary"));
});

// Trips are numbered on through the vehicle's period.
function compartments(tour) {
  const { period, vehicle } = tour;
  const before = toursOf(period, vehicle).filter((each) => each.start < tour.start).flatMap((each) => each.full).length;
  return tour.full.map((_, number) => {
    const own = state.view.compartments.filter((row) => row.period === period && row.vehicle === vehicle && row.trip === before + number + 1);
    return own.length > 0 && make("p", {}, make("b", {}, `Trip ${number + 1}. `), own.map((row) => `Compartment ${row.compartment}: ${row.load}. `));
  });
}

// A page for each duty of the committed periods, in every region.
async function printSheets() {
  const shown = state.view;
  const views = await Promise.all(shown.regions.map((region) => request(`plans/${shown.run_id}`, { region })));
  const page = (tour) => make("article", {},
    make("h1", {}, [vehicleName(tour.vehicle), tour.driver, views.length > 1 && state.view.region].filter(Boolean).join(", ")),
    make("p", {}, `${periodOf(tour.period).long_name} · start at ${clock(tour.start)} · ${tour.km} km · run ${shown.run_id}`),
    stopTable(tour, true),
    compartments(tour));
  fill(byId("paper"), views.map((view) => {
    state.view = indexed(view);
    return view.tours.filter((tour) => periodOf(tour.period).firm).map(page);
  }));
  state.view = shown;
  print();
}

export function showSheets(title = "Drivers' sheets") {
  const { run_id, periods } = state.view;
  const firm = periods.filter((period) => period.firm);
  showDialog(title, make("p", {}, `Run ${run_id} is the plan in force, for ${firm.length > 1 ? counted(firm.length, state.view.period) : firm[0].long_name}.`),
    closing("Close"),
    make("a.button", { href: `api/plans/${run_id}/drivers.xlsx`, download: "drivers.xlsx" }, "Download the workbook"),
    closing("Print the drivers' sheets", () => inTurn(printSheets), ".primary"));
}
