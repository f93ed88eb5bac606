// Asking the server, and following what changes there.
import { brokenRules, fill, indexed, state } from "./parts.js";

const POLL_MILLISECONDS = { idle: 3000, busy: 400 };
const TOAST_MILLISECONDS = 5000;
let queue = Promise.resolve();
let toastTimer;
let pollTimer;

export const redraw = (event = "view") => document.dispatchEvent(new Event(event));

export function choose(chosen) {
  Object.assign(state, { site: null, vehicle: null, at: null }, chosen);
  redraw();
}

export function toast(text, bad = false) {
  fill(Object.assign(byId("toast"), { hidden: false, className: bad ? "failure" : "" }), text);
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => { byId("toast").hidden = true; }, TOAST_MILLISECONDS);
}

export async function request(path, { method = "GET", body, ...query } = {}) {
  // The page's own address may hold the login, which a request's may not.
  const url = new URL(`api/${path}`, location.origin + location.pathname);
  url.search = new URLSearchParams(Object.entries(query).filter(([, value]) => value !== null && value !== undefined));
  const response = await fetch(url, { method, body: JSON.stringify(body), headers: { "Content-Type": "application/json" } })
    .catch(() => Promise.reject(new Error("The board's server does not answer. Your draft is safe.")));
  const answer = await response.json().catch(() => ({}));
  if (response.ok) return answer;
  throw new Error(typeof answer.detail === "string" ? answer.detail : `The server refused that (${response.status}).`);
}

export const ask = (path, options = {}) => request(
  `plans/${state.view.key}/${path}`, { region: state.view.region, version: state.view.version, ...options });

export async function listPlans() {
  state.plans = await request("plans");
  globalThis.PALETTE = state.plans.palette;
  redraw("plans");
}

const isSameDraft = (view, other) => view.key === other?.key && view.version === other.version;

function show(view) {
  const before = state.view;
  state.view = indexed(view);
  if (view.run_id !== before?.run_id) state.period = view.periods.findIndex((period) => !period.over) + 1;
  if (view.region !== before?.region || !view.index.has(state.site)) state.site = null;
  if (view.region !== before?.region) state.vehicle = null;
  // An address that names no plan stays right tomorrow.
  const address = new URLSearchParams(view.key === state.followed ? {} : { plan: view.key });
  if (view.regions.length > 1) address.set("region", view.region);
  history.replaceState(null, "", address.size ? `?${address}` : location.pathname);
  if (!isSameDraft(view, before) || view.revision !== before.revision) listPlans().catch((error) => toast(error.message, true));
}

// A plan that is opened as the one in force is followed by whichever replaces it.
export async function open(key, region = state.view?.region) {
  const isInForce = key === (state.status ?? state.plans).in_force;
  const [view, status] = await Promise.all([request(`plans/${key}`, { region }), request(`plans/${key}/status`)]);
  if (key !== state.view?.key) state.followed = isInForce ? key : null;
  state.status = status;
  show(view);
  redraw();
  pollSoon();
}

// One thing at a time, so that a change is always of the plan on show. Gives whether it worked.
export function inTurn(work) {
  const view = state.view;
  queue = queue.then(async () => {
    document.body.ariaBusy = "true";
    try {
      await work(isSameDraft(state.view, view) && state.view.region === view.region);
      return true;
    } catch (error) {
      toast(error.message, true);
      return false;
    } finally {
      document.body.ariaBusy = "false";
    }
  });
  return queue;
}

// `step` may be a function, which makes it once its turn has come.
export const take = (step) => inTurn(async (isCurrent) => {
  if (!isCurrent && typeof step !== "function") throw new Error("The plan changed just then. Please do that again.");
  const body = typeof step === "function" ? step() : step;
  if (!body) return;
  const known = new Set(brokenRules().map((rule) => rule.text));
  show(await ask("steps", { method: "POST", body }));
  const broken = brokenRules().find((rule) => !known.has(rule.text));
  const site = body.site ?? body.stop?.site;
  Object.assign(state, body.to && { site, period: body.to.period, vehicle: body.to.vehicle, at: null });
  toast(`${state.view.steps.at(-1)}. ${broken?.text ?? ""}`, broken);
  redraw();
});

export const travel = (way) => inTurn(async () => {
  const what = (way === "undo" ? state.view.steps : state.view.undone).at(-1);
  if (!what) return;
  show(await ask(`history/${way}`, { method: "POST" }));
  toast(`${way === "undo" ? "Undone" : "Redone"}: ${what}`);
  redraw();
});

// A replan or a commit. It may have ended before the page first hears of it.
export const begin = (job, body) => inTurn(async () => {
  state.awaited = (await ask(job, { method: "POST", body })).key;
  await open(state.awaited);
});

export async function catchUp(way, in_force) {
  await open((await ask(`catch-up/${way}`, { method: "POST", in_force })).key);
}

export const isBusy = () => state.status?.job?.outcome === null;

function pollSoon() {
  clearTimeout(pollTimer);
  pollTimer = setTimeout(() => { queue = queue.then(poll); }, POLL_MILLISECONDS[isBusy() || state.awaited ? "busy" : "idle"]);
}

// What is on show is held against what the server has, so a change that cannot be shown now is shown the next time.
async function poll() {
  const { key, version, revision } = state.view;
  const isAwaited = isBusy() || state.awaited === key;
  try {
    const status = state.status = await ask("status");
    state.silence = null;
    if (!isBusy()) {
      state.awaited = null;
      if (isAwaited && status.job) redraw("job");
      if (key === state.followed && key !== status.in_force && !byId("dialog").open) {
        await open(status.in_force);
        toast("A newer plan has been committed. This is it.");
      } else if (!status.committed_as && (status.version !== version || status.revision !== revision)) {
        await open(key);
      }
    }
  } catch (error) {
    state.silence = error.message;
  }
  redraw("status");
  pollSoon();
}
