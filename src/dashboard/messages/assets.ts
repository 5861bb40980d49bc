/** Sends the form to the preview's frame as it is edited. Each time the frame is new, so the Back button stays of use. */
export const PREVIEW_SCRIPT = `
const refreshPreview = document.getElementById("refresh-preview");
let previewTimer;

function showPreview() {
  const frame = document.querySelector("iframe.preview");
  frame.replaceWith(frame.cloneNode());
  refreshPreview.form.requestSubmit(refreshPreview);
}

refreshPreview?.form.addEventListener("input", ({ target }) => {
  if (["headers", "url", "types"].includes(target.name)) return;
  const edited = target.closest("[data-preview]")?.dataset.preview;
  if (edited) refreshPreview.form.elements.preview.value = edited;
  clearTimeout(previewTimer);
  previewTimer = setTimeout(showPreview, target.tagName === "SELECT" ? 0 : 400);
});

if (refreshPreview) showPreview();
`;

export const PREVIEW_STYLES = `
iframe.preview { width: 100%; height: 160px; border: 1px solid var(--line); border-radius: 8px; }
iframe.preview.mail { height: 600px; }
small.mail-note { max-width: 300px; }
.columns > .card:has(iframe.preview) { position: sticky; top: 16px; }
`;
