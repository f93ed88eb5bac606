// The page's head, and putting the panes together.
import { drawCharts } from "./charts.js";
import { showCatchUp, showCommit, showSheets } from "./commit.js";
import { drawDetails } from "./details.js";
import { brokenRules, button, counted, fill, make, money, riskPeriod, signed, state } from "./parts.js";
import { ask, begin, choose, inTurn, isBusy, listPlans, open, toast, travel } from "./server.js";
import { drawSites } from "./sites.js";
import { drawTimeline } from "./timeline.js";

const WAITING_MILLISECONDS = 5000;

function drawPlans() {
  const { runs, drafts, in_force, workspace } = state.plans;
  const key = state.view?.key;
  const runOption = (run) => new Option(
    [run.run_id === in_force ? "In force" : run.label, run.start_date, run.run_id === in_force ? run.label : run.run_id].filter(Boolean).join(" · "), run.run_id);
  const changed = (draft) => new Date(draft.changed_at).toLocaleString("en-GB", { weekday: "short", hour: "2-digit", minute: "2-digit" });
  const group = (label, options) => options.length > 0 && make("optgroup", { label }, options);
  const isListed = !key || drafts.some((draft) => draft.key === key) || runs.some((run) => run.run_id === key);
  fill(byId("plan"),
    runs.filter((run) => run.run_id === in_force).map(runOption),
    !isListed && new Option(key === state.view.run_id ? key : "Draft", key),
    group("Drafts", drafts.map((draft) => new Option(`Draft · ${changed(draft)} · ${draft.last}`, draft.key))),
    group("What-ifs", runs.filter((run) => run.what_if).map(runOption)),
    group("Earlier plans", runs.filter((run) => !run.what_if && run.run_id !== in_force).map(runOption)));
  byId("plan").value = key ?? "";
  byId("plan").hidden = !runs.length;
  document.title = `${workspace} · sirp board`;
}

function drawFigures() {
  const { figures, published, periods, period } = state.view;
  const broken = brokenRules().length;
  const figure = (id, value, name, more, properties = {}) => make(properties.onclick ? "button.figure" : ".figure", { id, ...properties },
    make("b", {}, value), more, make("span.quiet", {}, name));
  const atRisk = (of) => of?.at_risk[state.period - 1];
  const change = (read, words, better) => {
    const by = figures && read(figures) - read(published);
    return /[1-9]/.test(words(by ?? 0)) && make("span.change", { marks: { good: by * better > 0, bad: by * better < 0 } }, words(by));
  };
  const filter = () => {
    state.onlyAtRisk = !state.onlyAtRisk;
    drawAll();
  };
  fill(byId("figures"),
    figure("cost", figures ? money(figures.cost) : "–", `cost, ${counted(periods.length, period)}`, change((of) => of.cost, signed, -1)),
    figure("served", figures?.served ?? "–", "demand served", change((of) => of.fill_rate, (by) => signed(100 * by), 1)),
    figure("risky", String(atRisk(figures) ?? "–"), `at risk by ${riskPeriod().name}`, change(atRisk, signed, -1),
      { onclick: filter, ariaPressed: state.onlyAtRisk, title: "Show only these sites" }),
    figure("rules", String(broken), `${broken === 1 ? "rule" : "rules"} broken`, null, { onclick: () => choose({}), marks: { bad: broken > 0 } }));
}

function bannerParts() {
  const { job, outdated, committed_as, in_force } = state.status;
  if (state.silence) return [make("span.bad", {}, state.silence)];
  if (isBusy() && job.kind === "commit") return [make("progress"), "Committing: checking the plan again, and publishing it…"];
  if (isBusy()) {
    return [
      make("progress", job.cost === null ? {} : { max: job.limit, value: job.seconds }),
      `Replanning around what is locked. ${job.cost === null ? "Looking for a first plan…" : `Best so far: ${money(job.cost)}.`}`,
      button("Stop", () => ask("replan", { method: "DELETE" })),
    ];
  }
  const toPlanInForce = button("Open the plan in force", () => inTurn(() => open(in_force)));
  if (committed_as) return [`This draft has been committed, as run ${committed_as}.`, toPlanInForce];
  if (outdated && state.view.steps.length) return ["Someone has committed another plan since you began. Your draft is safe.", button("Catch up…", showCatchUp)];
  if (job?.failed && state.failed === state.view.version) return [make("span.bad", {}, job.outcome)];
  if (outdated) return ["This is not the plan in force.", toPlanInForce];
  return state.view.what_if ? [`${state.view.what_if} Nobody drives it until it is committed.`] : [];
}

function drawStatus() {
  const { steps, undone, run_id } = state.view;
  const isClosed = isBusy() || Boolean(state.status.committed_as);
  const isInForce = run_id === state.status.in_force && !steps.length;
  const banner = make("", {}, bannerParts());
  // A button that is replaced between press and release is not clicked.
  if (banner.textContent !== byId("banner").textContent) fill(byId("banner"), [...banner.childNodes]);
  if (isBusy() && state.status.job.cost !== null) byId("banner").querySelector("progress")?.setAttribute("value", state.status.job.seconds);
  byId("banner").hidden = !byId("banner").textContent;
  Object.assign(byId("undo"), { disabled: isClosed || !steps.length, title: steps.at(-1) ?? "" });
  Object.assign(byId("redo"), { disabled: isClosed || !undone.length, title: undone.at(-1) ?? "" });
  byId("replan").disabled = isClosed;
  Object.assign(byId("commit"), { disabled: isClosed, hidden: isInForce });
  byId("sheets").hidden = !isInForce;
}

function drawAll() {
  const { regions, region } = state.view;
  const focused = ["#lanes .stop", "#lanes .vehicle", "#sites .site", "#days .day"].find((kind) => document.activeElement.matches(kind));
  byId("empty").hidden = true;
  document.querySelector("main").hidden = false;
  fill(byId("region"), regions.map((name) => new Option(name, name, false, name === region)));
  byId("region").hidden = regions.length < 2;
  for (const drawPart of [drawPlans, drawFigures, drawStatus, drawSites, drawTimeline, drawDetails]) drawPart();
  document.querySelector('#lanes .stop[aria-pressed="true"]')?.scrollIntoView({ block: "nearest", inline: "nearest", container: "nearest" });
  if (focused) document.querySelector(`${focused}[aria-pressed="true"]`)?.focus({ preventScroll: true });
  // After the rest has been painted.
  requestAnimationFrame(() => setTimeout(() => drawCharts().catch((error) => toast(error.message, true))));
}

function onJobEnd() {
  const { job, committed_as } = state.status;
  state.failed = job.failed ? state.view.version : null;
  if (committed_as) inTurn(() => open(committed_as).then(() => showSheets("Committed")));
  else if (!job.failed) toast(job.outcome);
}

function showEmpty(title, ...words) {
  fill(byId("empty"), make("h2", {}, title), make("p.quiet", {}, words));
}

// With nothing to show, it waits for another plan than the one that it has `tried`.
async function start(tried = undefined) {
  const address = new URLSearchParams(location.search);
  let key = tried;
  try {
    await listPlans();
    key = address.get("plan") ?? state.plans.in_force ?? state.plans.runs[0]?.run_id;
    if (!key) showEmpty("There is no plan yet", "Make one with ", make("code", {}, "sirp run"), ", and it will show here.");
    else if (key !== tried) await open(key, address.get("region"));
  } catch (error) {
    showEmpty("This plan cannot be opened", error.message, make("br"), address.has("plan")
      ? make("a", { href: "." }, "Open the plan in force")
      : key && make("a", { href: `reports/${key}.html` }, "Open its report"));
  }
  if (!state.view) setTimeout(() => state.view || start(key), WAITING_MILLISECONDS);
}

for (const [event, act] of Object.entries({ view: drawAll, plans: drawPlans, status: drawStatus, job: onJobEnd })) document.addEventListener(event, act);
byId("plan").onchange = (event) => inTurn(() => open(event.target.value, null).finally(drawPlans));
byId("region").onchange = (event) => inTurn(() => open(state.view.key, event.target.value));
byId("search").oninput = drawSites;
byId("undo").onclick = () => travel("undo");
byId("redo").onclick = () => travel("redo");
byId("replan").onclick = () => begin("replan");
byId("commit").onclick = showCommit;
byId("sheets").onclick = () => showSheets();
addEventListener("resize", () => state.view && drawTimeline());
addEventListener("keydown", (event) => {
  if (!state.view || event.target.matches("input") || byId("dialog").open || !(event.ctrlKey || event.metaKey)) return;
  const way = { z: event.shiftKey ? "redo" : "undo", y: "redo" }[event.key.toLowerCase()];
  if (!way) return;
  event.preventDefault();
  travel(way);
});
start();
