export const COMPONENT_STYLES = `
.good { --tone: var(--good); --fill: var(--bar-good); }
.warn { --tone: var(--warn); --fill: var(--bar-warn); }
.bad { --tone: var(--bad); --fill: var(--bar-bad); }
.busy { --tone: var(--accent); --fill: color-mix(in srgb, var(--bar-good) 40%, transparent); }
.idle { --tone: var(--muted); --fill: var(--control-line); }
.toned { color: var(--tone); }

.card { background: var(--surface); border: 1px solid var(--line); border-radius: 12px; overflow: hidden; }
.card > header { padding: 13px 18px; border-bottom: 1px solid var(--line); }
.card > header:last-child { border: 0; }
.padded { padding: 18px; }
.empty { display: grid; gap: 6px; justify-items: center; padding: 44px 18px; text-align: center; }
.empty strong { font-weight: 600; }
.empty p { max-width: 480px; color: var(--muted); }
.empty .button { margin-top: 8px; }
.alert {
  padding: 13px 18px; border-radius: 12px; border: 1px solid color-mix(in srgb, var(--tone) 30%, var(--surface));
  background: color-mix(in srgb, var(--tone) 7%, var(--surface));
}
.alert > :first-child { flex: 1 1 300px; }
.alert strong { color: var(--tone); font-weight: 600; }
.ways { flex-basis: 100%; display: grid; gap: 10px; grid-template-columns: repeat(auto-fit, minmax(min(300px, 100%), 1fr)); }
.ways li { display: grid; gap: 10px; align-content: space-between; padding: 12px 14px; border-radius: 8px; background: var(--surface); }
.points { padding-left: 18px; list-style: disc; color: var(--muted); }
.steps { display: grid; gap: 4px; }
.checklist > li { position: relative; display: grid; grid-template-columns: minmax(0, 1fr); gap: 12px; padding: 12px 18px 12px 50px; }
.checklist > li + li { border-top: 1px solid var(--line); }
.checklist > li::before {
  content: ""; position: absolute; top: 13px; left: 18px; width: 16px; height: 16px; border: 2px solid var(--control-line); border-radius: 50%;
}
.checklist > .done::before { border-color: var(--good); background: var(--good); }
.checklist > .done::after {
  content: ""; position: absolute; top: 17px; left: 25px; width: 4px; height: 8px; rotate: 45deg;
  border: solid var(--surface); border-width: 0 2px 2px 0;
}
.checklist > .done h3 { color: var(--muted); font-weight: 500; }
.checklist .spread > :first-child { flex: 1 1 200px; }
.checklist .row:has(> pre) { align-items: start; }
.checklist pre { flex: 1 1 300px; }
.group { display: grid; gap: 8px; }
.section { margin-top: 16px; font-size: 18px; scroll-margin-top: 16px; }
.badge {
  display: inline-block; padding: 1px 9px; border-radius: 12px; font-size: 12px; font-weight: 550; letter-spacing: 0;
  line-height: 20px; color: var(--tone); background: color-mix(in srgb, var(--tone) 11%, var(--surface));
}
.status { white-space: nowrap; }
.status::before, .key::before {
  content: ""; display: inline-block; width: 6px; height: 6px; margin: 0 6px 1px 0; border-radius: 50%; background: var(--tone);
}
.chips { display: flex; flex-wrap: wrap; gap: 4px; }
.chips code { padding: 0 6px; border-radius: 5px; background: var(--sunken); font-size: 12px; }
.switch { display: flex; padding: 3px; border: 1px solid var(--line); border-radius: 10px; background: var(--surface); }
.switch a { padding: 3px 12px; border-radius: 7px; color: var(--muted); font-weight: 500; white-space: nowrap; }
.switch a[aria-current] { background: var(--sunken); color: var(--text); }

table + table { border-top: 1px solid var(--line); }
table { width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums; }
th { color: var(--muted); font-size: 12px; font-weight: 500; text-align: left; white-space: nowrap; }
th, td { padding: 9px 10px; }
td { border-top: 1px solid var(--line); }
:is(th, td):first-child { padding-left: 18px; }
:is(th, td):last-child { padding-right: 18px; }
tr[aria-current] { background: color-mix(in srgb, var(--accent) 8%, var(--surface)); }
.name { color: inherit; font-weight: 600; }
.tight { width: 260px; vertical-align: top; }
.number { text-align: right; white-space: nowrap; }
.number + :not(.number) { padding-left: 32px; }
td > .row { justify-content: flex-end; flex-wrap: nowrap; gap: 6px; }

.figures { display: grid; gap: 16px; grid-template-columns: repeat(4, minmax(0, 1fr)); }
.figures > div { padding: 14px 18px; }
.figures dt, .facts dt { color: var(--muted); }
.figures b { font-size: 26px; font-weight: 650; letter-spacing: -0.02em; line-height: 1.35; }
.facts { display: grid; grid-template-columns: max-content minmax(0, 1fr); gap: 8px 20px; }

.chart { display: grid; grid-template-columns: max-content minmax(0, 1fr); gap: 6px 10px; color: var(--muted); font-size: 12px; }
.chart svg { width: 100%; height: 150px; overflow: visible; }
.chart rect { fill: var(--fill, transparent); }
.chart g:hover { opacity: 0.7; }
.chart line { stroke: var(--line); vector-effect: non-scaling-stroke; }
.chart .scale { display: grid; align-content: space-between; margin-block: -9px; text-align: right; }
.chart .spread { grid-column: 2; }
.key { color: var(--muted); font-size: 12px; margin-right: 6px; }
.key::before { width: 8px; height: 8px; margin-bottom: 0; border-radius: 2px; background: var(--fill); }

.timeline li { position: relative; display: grid; gap: 6px; padding: 0 0 20px 24px; }
.timeline li:last-child { padding-bottom: 0; }
.timeline li::before, .timeline li:not(:last-child)::after { content: ""; position: absolute; }
.timeline li::before { left: 0; top: 6px; width: 10px; height: 10px; border-radius: 50%; background: var(--tone); }
.timeline li::after { left: 4px; top: 20px; bottom: -2px; width: 2px; background: var(--line); }
.timeline .spread { gap: 0 16px; }
progress { display: block; width: 100%; min-width: 90px; height: 6px; margin-block: 6px 4px; appearance: none; border: 0; border-radius: 3px; overflow: hidden; background: var(--line); }
progress::-webkit-progress-bar { background: var(--line); }
progress::-webkit-progress-value { background: var(--solid); }
progress::-moz-progress-bar { background: var(--solid); }
del { color: var(--bad); }
ins { color: var(--good); text-decoration: none; }

.starts { display: grid; gap: 16px; grid-template-columns: repeat(auto-fit, minmax(190px, 1fr)); }
.fields { display: grid; gap: 16px; grid-template-columns: repeat(auto-fit, minmax(220px, 1fr)); }
.fields > :only-child { max-width: 360px; }
.filters { display: grid; gap: 12px; grid-template-columns: repeat(4, minmax(0, 1fr)); }
.filters > button { align-self: end; justify-self: start; }
.field { display: grid; gap: 4px; align-content: start; grid-template-columns: minmax(0, 1fr); }
.field label, legend { font-size: 13px; font-weight: 500; }
legend { padding: 0; margin-bottom: 6px; }
.check { display: flex; gap: 8px; }
.checks { display: grid; gap: 8px 16px; grid-template-columns: repeat(auto-fill, minmax(min(320px, 100%), 1fr)); }

@media (min-width: 761px) {
  .filter-card[open] > summary { display: none; }
  td:has(> .steps) { width: 42%; }
}
@media (max-width: 760px) {
  .figures { grid-template-columns: repeat(2, minmax(0, 1fr)); gap: 10px; }
  .padded, .figures > div, .alert, .card > header { padding: 14px; }
  :is(th, td):first-child { padding-left: 14px; }
  :is(th, td):nth-child(n + 2) { padding-right: 14px; }
  th, th.number { white-space: normal; overflow-wrap: normal; }
  .stacked thead { display: none; }
  .stacked tr { display: grid; grid-template-columns: minmax(0, 1fr) auto; gap: 8px; padding: 14px; }
  .stacked td:not(:first-child, :has(> .status)), .stacked td.tight { grid-column: 1 / -1; }
  .stacked td:empty { display: none; }
  .filters { grid-template-columns: repeat(2, minmax(0, 1fr)); }
  .filters > :has([type="datetime-local"]) { grid-column: 1 / -1; }
  .stacked tr + tr { border-top: 1px solid var(--line); }
  .stacked tr > td:nth-child(n) { padding: 0; border: 0; }
  td > .row { justify-content: flex-start; flex-wrap: wrap; }
}
`;
