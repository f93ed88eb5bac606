// The sites, in the order in which they run dry.
import { about, button, counted, fill, make, marksOf, moment, noticesAt, riskPeriod, state, stopsAt } from "./parts.js";
import { choose } from "./server.js";
import { startDrag } from "./timeline.js";

const FIRST_ROWS = 80;
const NOTABLE = 0.005;
let shown = FIRST_ROWS;

const nextStop = (site) => stopsAt(site).find((stop) => !stop.driven);

export const isAtRisk = (risk) => risk.at_risk[state.period - 1];

// In a few words, and as a sentence.
export function riskWords(risk) {
  const [chance, transfer] = [risk.chance, risk.transfer].map((chances) => chances[state.period - 1]);
  const until = `by the end of ${riskPeriod().name}`;
  if (chance >= Math.max(transfer, NOTABLE)) return [`${percent(chance)} risk`, `${percent(chance)} chance of running dry ${until}.`];
  if (risk.late) return ["late", "It may be empty before a vehicle comes."];
  if (transfer >= NOTABLE) return [`${percent(transfer)} transfer`, `${percent(transfer)} chance of needing a transfer ${until}.`];
  return [];
}

function row(risk) {
  const site = risk.site_id;
  const next = nextStop(site);
  const level = make("span.level", { title: `${percent(risk.level)} full${risk.product ? ` of ${risk.product}` : ""}` },
    make("span", { style: { height: percent(Math.min(1, risk.level)) } }));
  return make("button.site", {
    data: { site },
    ariaPressed: site === state.site,
    marks: { risky: isAtRisk(risk), ...marksOf(noticesAt(site)) },
    onclick: () => choose({ site, period: next?.tour.period ?? state.period }),
    onpointerdown: (event) => event.pointerType === "mouse" && startDrag(event, { site }),
  },
  level,
  make("span.name", {}, make("b", {}, site), ` ${about(site, "name")}`),
  make("span.dry", { title: "When it is empty without its next delivery" }, risk.dry_at ? moment(risk.dry_at) : "lasts"),
  make("span.next", {}, next ? `next ${moment(next.at)}` : "no delivery"),
  make("span.chance", { title: riskWords(risk)[1] ?? "" }, riskWords(risk)[0]));
}

export function drawSites() {
  const { risks } = state.view;
  const wanted = byId("search").value.trim().toLowerCase();
  const text = (site) => [site, about(site, "name"), about(site, "address")].join(" ").toLowerCase();
  const found = risks.filter((risk) => text(risk.site_id).includes(wanted) && (isAtRisk(risk) || !state.onlyAtRisk));
  const showMore = () => {
    shown = Infinity;
    drawSites();
  };
  fill(byId("site-count"), found.length < risks.length ? `${found.length} of ${risks.length}` : counted(risks.length, "site"));
  fill(byId("sites"),
    found.slice(0, shown).map(row),
    found.length > shown && button(`Show all ${found.length}`, showMore, ".more"),
    !found.length && make("p.quiet.nothing", {}, wanted ? "No site matches that." : "No site is at risk."));
}
