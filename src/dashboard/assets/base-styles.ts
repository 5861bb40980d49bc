/** Colours, type, the frame of a page, and the browser's own controls. */
export const BASE_STYLES = `
:root {
  color-scheme: light dark;
  --page: light-dark(#f7f7f9, #0d0e12);
  --surface: light-dark(#ffffff, #16181e);
  --sunken: light-dark(#f4f4f7, #1e2028);
  --line: light-dark(#e4e4ea, #292c36);
  --control-line: light-dark(#c9cad4, #414553);
  --text: light-dark(#17181d, #ecedf1);
  --muted: light-dark(#5f6373, #9da1b2);
  --accent: light-dark(#4f46e5, #a5a6ff);
  --solid: light-dark(#4f46e5, #5b54ee);
  --good: light-dark(#0b7347, #52d69b);
  --warn: light-dark(#8f5500, #f3bb52);
  --bad: light-dark(#c0212f, #ff8a92);
  --bar-good: light-dark(#7f7af0, #6d68e8);
  --bar-warn: #eda92f;
  --bar-bad: #e5484d;
  --mono: ui-monospace, "SF Mono", Menlo, Consolas, monospace;
}
* { box-sizing: border-box; margin: 0; }
body { background: var(--page); color: var(--text); font: 14px/1.5 Inter, system-ui, sans-serif; overflow-wrap: anywhere; }
h1 { font-size: 22px; font-weight: 650; letter-spacing: -0.02em; line-height: 1.3; }
h2, h3 { font-size: 14px; font-weight: 600; }
a { color: var(--accent); text-decoration: none; }
a:hover, :is(p, small, .alert) a:not(.button) { text-decoration: underline; text-underline-offset: 2px; }
code, pre { font: 12.5px/1.6 var(--mono); }
pre { background: var(--sunken); border-radius: 8px; padding: 12px 14px; white-space: pre-wrap; }
ol, ul { list-style: none; padding: 0; }
time { white-space: nowrap; }
:focus-visible { outline: 2px solid var(--accent); outline-offset: 2px; }
.muted, small { color: var(--muted); font-weight: 400; }
small { display: block; font-size: 12.5px; }
.unseen, .skip:not(:focus) { position: absolute; width: 1px; height: 1px; overflow: hidden; clip-path: inset(50%); }
.skip:focus { position: absolute; top: 8px; left: 8px; padding: 8px 12px; background: var(--surface); border-radius: 8px; }

.top { background: var(--surface); border-bottom: 1px solid var(--line); }
.top > *, main { max-width: 1160px; margin-inline: auto; padding-inline: 24px; }
.bar { display: flex; align-items: center; gap: 10px; min-height: 56px; white-space: nowrap; }
.bar a { color: inherit; font-weight: 600; }
.bar .crumb { overflow: hidden; text-overflow: ellipsis; }
.account { margin-left: auto; display: flex; align-items: center; gap: 12px; }
.search { display: flex; flex: 0 1 420px; gap: 6px; min-width: 0; margin-left: auto; }
.search + .account { margin-left: 14px; }
.bar .search button { font-size: 14px; }
.brand { display: flex; align-items: center; gap: 9px; font-size: 15px; font-weight: 600; letter-spacing: -0.01em; }
.tabs { display: flex; flex-wrap: wrap; gap: 0 24px; }
.tabs a { padding: 8px 0 10px; color: var(--muted); font-weight: 500; border-bottom: 2px solid transparent; outline-offset: -2px; }
.tabs a:hover { color: var(--text); text-decoration: none; }
.tabs a[aria-current] { color: var(--text); border-color: var(--accent); }
main { padding-block: 28px 64px; }
main, .stack { display: grid; gap: 16px; grid-template-columns: minmax(0, 1fr); align-content: start; }
.row { display: flex; align-items: center; gap: 8px; flex-wrap: wrap; }
.spread { display: flex; align-items: center; justify-content: space-between; gap: 10px 16px; flex-wrap: wrap; }
.columns { display: grid; gap: 16px; grid-template-columns: minmax(0, 3fr) minmax(0, 2fr); align-items: start; }
.columns.even { grid-template-columns: repeat(2, minmax(0, 1fr)); }
.narrow { width: 100%; max-width: 400px; margin: 10vh auto 0; }

button, .button, input, select, textarea {
  font: inherit; color: inherit; background: var(--surface); border: 1px solid var(--control-line); border-radius: 8px;
  padding: 6px 12px; min-height: 35px;
}
button, .button { display: inline-block; font-weight: 500; cursor: pointer; }
:is(td, .bar, .search) :is(button, .button) { white-space: nowrap; }
button:hover, .button:hover { background: var(--sunken); text-decoration: none; }
button:disabled { opacity: 0.4; cursor: default; }
.primary, .primary:hover { background: var(--solid); border-color: var(--solid); color: #fff; }
.primary:hover { filter: brightness(1.1); }
.danger { color: var(--bad); }
td button, td .button, .bar button { padding: 3px 10px; min-height: 28px; font-size: 13px; }
input, select, textarea { width: 100%; padding-inline: 10px; }
input, select { height: 35px; }
textarea { font: 12.5px/1.6 var(--mono); resize: vertical; }
input[type="checkbox"] { flex: none; width: 16px; height: 21px; min-height: 0; accent-color: var(--solid); }
input:disabled, input:read-only:not([type="checkbox"]), select:disabled, textarea:disabled { background: var(--sunken); }
[aria-invalid="true"] { border-color: var(--bad); }
[id^="field-"] { scroll-margin-block: 64px; }
summary { cursor: pointer; font-size: 13px; font-weight: 500; }
details[open] > summary { margin-bottom: 10px; }
output { font-weight: 500; }
output:empty { display: none; }
fieldset { border: 0; padding: 0; min-width: 0; }

@media (max-width: 760px) {
  .top > *, main { padding-inline: 14px; }
  main { padding-top: 18px; }
  .tabs { display: grid; grid-template-columns: repeat(5, auto); justify-content: space-between; gap: 0 2px; font-size: 13px; }
  .tabs a { justify-self: start; white-space: nowrap; }
  .search ::placeholder { font-size: 12.5px; }
  .bar { flex-wrap: wrap; gap: 8px 10px; padding-block: 10px 4px; }
  .bar .crumb { flex: 1 1 0; }
  .search { order: 1; flex-basis: 100%; }
  .search + .account { margin-left: auto; }
  .columns, .columns.even { grid-template-columns: minmax(0, 1fr); }
  .wide { display: none; }
  input, select, textarea { font-size: 16px; }
  input, select { height: 40px; }
  td button, td .button { min-height: 36px; padding-block: 7px; }
}
`;
