/**
 * Every page works without this. It adds confirmations, copy buttons, a filter's count as it is typed, the focus on a
 * form's first mistake, and parts that refresh themselves.
 */
export const SCRIPT = `
document.addEventListener("submit", (event) => {
  const question = event.target.dataset.confirm;
  if (question && !confirm(question)) event.preventDefault();
});

document.addEventListener("click", async ({ target }) => {
  if (!target.dataset?.copy) return;
  await navigator.clipboard.writeText(document.getElementById(target.dataset.copy).textContent);
  target.textContent = "Copied";
  setTimeout(() => (target.textContent = "Copy"), 1500);
});

const matches = document.getElementById("filter-count");
let lastEdit = 0;

matches?.form.addEventListener("input", async ({ target }) => {
  const names = ["filter", "events", "types"];
  if (!names.includes(target.name)) return;
  const edit = ++lastEdit;
  await new Promise((resolve) => setTimeout(resolve, 400));
  if (edit !== lastEdit) return;
  const body = new URLSearchParams([...new FormData(matches.form)].filter(([name]) => names.includes(name)));
  const response = await fetch(matches.dataset.from, { method: "POST", body }).catch(() => {});
  const text = response?.ok && !response.redirected ? await response.text() : "The matches could not be counted.";
  if (edit === lastEdit) matches.textContent = text;
});

if (matchMedia("(max-width: 760px)").matches) document.querySelector("[data-fold]")?.removeAttribute("open");

const mistake = document.querySelector('[aria-invalid="true"]');
mistake?.closest("details")?.setAttribute("open", "");
mistake?.focus();

const FOCUSABLE = "a, button, summary, [tabindex]";

async function refresh(shown) {
  const response = await fetch(location.href);
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  const fresh = page.getElementById("live");
  if (response.redirected) return location.reload();
  if (!fresh || !getSelection().isCollapsed || shown.matches(":active") || fresh.isEqualNode(shown)) return;
  // A screen reader would announce them anew with each refresh.
  for (const alert of fresh.querySelectorAll(".alert")) alert.removeAttribute("role");
  const focused = shown.contains(document.activeElement) && document.activeElement;
  const sameControl = (other) => (other.form ?? other).isEqualNode(focused.form ?? focused);
  const twin = focused && [...fresh.querySelectorAll(FOCUSABLE)].find(sameControl);
  shown.replaceWith(fresh);
  if (twin) twin.focus({ preventScroll: true });
}

function keepLive() {
  const shown = document.getElementById("live");
  if (!shown?.dataset.seconds) return;
  setTimeout(async () => {
    if (!document.hidden) await refresh(shown).catch(() => {});
    keepLive();
  }, shown.dataset.seconds * 1000);
}

keepLive();
`;
