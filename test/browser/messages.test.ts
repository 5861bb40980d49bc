/** The forms "Send auth mails" and "Notify a chat", and the default mails as a browser shows them. */
import { expect, test } from "vitest";
import { AUTH_MAILS, FROM, mailHandler, resetRequested } from "../support/mail.ts";
import { receiver } from "../support/receiver.ts";
import { eventually } from "../support/wait.ts";
import { useStage } from "./fixture.ts";
import { find, follow, PHONE, press, textOf } from "./stage.ts";

const { api, visit, listed, complaints, questions } = await useStage();

const previewOf = (page) => page.frameLocator("iframe.preview");
const mailIn = (page) => previewOf(page).frameLocator("iframe");
const overflows = (page) => page.evaluate(() => document.documentElement.scrollWidth > innerWidth);

test("auth mails are set up, previewed, tested and found in a person's timeline", async () => {
  const provider = await receiver({ json: { id: "mail-1" } });
  await api("PUT", "mails", {});
  const page = await visit("/admin/apps/mails/handlers");
  await follow(page, "Send auth mails");
  await mailIn(page).getByRole("link", { name: "Choose a new password" }).waitFor();
  const historyLength = await page.evaluate(() => history.length);

  await page.getByLabel("API key").fill(" re_key_of_the_shop ");
  await page.getByLabel("From", { exact: true }).fill(FROM);
  await previewOf(page).getByText("Reset your Shop password").waitFor();
  await page.getByLabel("Mail to show").selectOption("OneTimeCodeRequested");
  await mailIn(page).getByText("123456").waitFor();
  expect(await page.evaluate(() => history.length)).toBe(historyLength);
  await page.getByText("Reply address and URL").click();
  await page.getByLabel("URL", { exact: true }).fill(provider.url);
  await press(page, "Send auth mails");

  await page.getByLabel("Your email address").fill("me@shop.example");
  await press(page, "Send test");
  expect(await textOf(page)).toContain("The provider accepted the message");
  const [sent] = await provider.requests();
  expect([sent.json.to, sent.headers.authorization]).toEqual([["me@shop.example"], "Bearer re_key_of_the_shop"]);

  await api("POST", "mails/events", { events: [resetRequested(), resetRequested({ reset_url: null })] });
  await eventually(async () => (await listed("mails")).filter(({ status }) => status !== "pending").length === 2);
  await find(page, "jo@mail.example");
  expect(await textOf(page)).toMatch(/mail: the mail was accepted by the provider at \d{4}-/);
  expect(await textOf(page)).toContain("the mail failed, because the default mail needs reset_url");

  await follow(page, "PasswordResetRequested");
  await press(page, "Redeliver to mail");
  expect(questions.splice(0)).toEqual(["This sends the person a new mail. Send it?"]);
});

test("a template is previewed as it is typed, its mistakes are named, and its HTML can run and load nothing", async () => {
  const provider = await receiver();
  await api("PUT", "wording", { handlers: [mailHandler(provider.url)] });
  const page = await visit("/admin/apps/wording/handlers/mail/message");
  await press(page, "Save");
  expect((await api("GET", "wording")).version).toBe(1);

  const added = page.locator('[data-preview="added"]');
  await added.locator("summary").click();
  await added.getByLabel("Type").selectOption("after_user_create");
  await added.getByLabel("Subject").fill("Welcome to {{ product }}");
  await added.getByLabel("Text").fill("Hello {{ payload.user.name | shout }}");
  await previewOf(page).getByText("undefined filter: shout").waitFor();
  await press(page, "Save");
  expect(await textOf(page, '[id="field-message.templates.after_user_create.text-note"]')).toContain("shout");

  const welcome = page.locator('[data-preview="after_user_create"]');
  await welcome.getByLabel("Text").fill("Hello {{ payload.user.name }}");
  const script = `<script>document.body.textContent = "ran"</script>`;
  await welcome.getByLabel("HTML").fill(`<h1>Hi {{ payload.user.name }}</h1>${script}<img src="${provider.url}">`);
  await mailIn(page).getByRole("heading", { name: "Hi Sam Sample" }).waitFor();
  await press(page, "Save");
  expect(await provider.count()).toBe(0);
  // The browser reports the picture that it has refused.
  expect(complaints.splice(0).filter((complaint) => !complaint.includes(provider.url))).toEqual([]);

  const { events, message, headers } = await api("GET", "wording/handlers/mail");
  expect([events, headers]).toEqual([[...AUTH_MAILS, "after_user_create"], { authorization: null }]);
  expect(message.templates.after_user_create).toMatchObject({ text: "Hello {{ payload.user.name }}" });
});

test("a chat is told of sign-ups, from a phone", async () => {
  const chat = await receiver();
  await api("PUT", "chatty", {});
  const page = await visit("/admin/apps/chatty/handlers", { ...PHONE, colorScheme: "dark" });
  await follow(page, "Notify a chat");
  await page.getByLabel("Chat", { exact: true }).selectOption("discord");
  await page.getByLabel("Webhook URL").fill(chat.url);
  await page.getByLabel("Product name").fill("Shop");
  await previewOf(page).getByText("New sign-up in Shop: sample@example.com").waitFor();
  expect(await overflows(page)).toBe(false);
  await press(page, "Notify a chat");
  await press(page, "Send test");
  expect((await chat.requests())[0].json.content).toBe("New sign-up in Shop: sample\\@example.com");

  await page.goto("/admin/apps/chatty/handlers/chat");
  await press(page, "Save handler");
  expect((await api("GET", "chatty/handlers/chat")).message).toEqual({ product: "Shop" });
  await page.goto("/admin/apps/chatty/handlers/chat");
  await page.getByLabel("Format").selectOption("standard");
  await press(page, "Save handler");
  expect(await api("GET", "chatty/handlers/chat")).not.toHaveProperty("message");
});

/** The least contrast of any text against what is behind it, as WCAG defines it. */
function leastContrast() {
  const luminance = (color) => {
    const [r, g, b] = color.match(/\d+/g).map((value) => ((value / 255 + 0.055) / 1.055) ** 2.4);
    return 0.2126 * r + 0.7152 * g + 0.0722 * b + 0.05;
  };
  const behind = (element) => {
    const { backgroundColor } = getComputedStyle(element);
    return backgroundColor.startsWith("rgba") ? behind(element.parentElement) : backgroundColor;
  };
  const ratios = [...document.querySelectorAll("h1, p, a")].map((element) => {
    const ratio = luminance(getComputedStyle(element).color) / luminance(behind(element));
    return Math.max(ratio, 1 / ratio);
  });
  return Math.min(...ratios);
}

test.each(["light", "dark"])("the default mails fit a phone and can be read in the %s theme", async (colorScheme) => {
  const provider = await receiver();
  const app = `looks-${colorScheme}`;
  await api("PUT", app, { handlers: [mailHandler(provider.url)] });
  const reset_url = `https://shop.example/api/auth/reset-password/${"k9Xq2LmZ7v".repeat(12)}`;
  await api("POST", `${app}/events`, { events: [resetRequested({ reset_url, one_time_code: "48213907" })] });
  await provider.received();
  for (const type of AUTH_MAILS) await api("POST", `${app}/handlers/mail/test`, { type, to: "me@shop.example" });

  const page = await visit("about:blank", { ...PHONE, colorScheme, token: null });
  for (const { json } of await provider.requests()) {
    await page.setContent(json.html);
    expect(await overflows(page), json.subject).toBe(false);
    expect(await page.evaluate(leastContrast), json.subject).toBeGreaterThan(4.5);
  }
});
