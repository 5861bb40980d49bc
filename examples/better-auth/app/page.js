const query = new URLSearchParams(location.search);

async function callAuth(path, body) {
  const init = { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(body) };
  const response = await fetch(`/api/auth${path}`, init);
  const answer = await response.json().catch(() => ({}));
  if (!response.ok) throw new Error(`Refused with ${response.status}: ${answer.message ?? "see the terminal."}`);
}

/** What each form does. The result is the text to show under it. */
const actions = {
  async signUp({ email, password }) {
    await callAuth("/sign-up/email", { email, password, name: email.split("@")[0] }).catch((error) => {
      document.querySelector("#find-refusal").value = email;
      throw error;
    });
    return "Signed up. A mail to verify the address is on its way to the inbox.";
  },
  async askForReset({ email }) {
    await callAuth("/request-password-reset", { email, redirectTo: "/" });
    document.querySelector("#find-mail").value = email;
    return "If that address has signed up, a reset link is on its way to the inbox.";
  },
  async resetPassword({ newPassword }) {
    await callAuth("/reset-password", { newPassword, token: query.get("token") });
    return "The password is changed.";
  },
};

function show(form, text, outcome) {
  Object.assign(form.querySelector("output"), { textContent: text, className: outcome });
}

for (const form of document.querySelectorAll("form[data-action]")) {
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    show(form, "", "");
    actions[form.dataset.action](Object.fromEntries(new FormData(form))).then(
      (text) => show(form, text, "done"),
      (error) => show(form, error.message, "refused"),
    );
  });
}

// The link in a reset mail leads back here, with a token or an error.
if (query.has("token")) {
  const form = document.querySelector("[data-action=resetPassword]");
  form.hidden = false;
  form.elements.newPassword.focus();
} else if (query.has("error")) {
  show(document.querySelector("[data-action=askForReset]"), "That link is used or too old. Ask again.", "refused");
}
