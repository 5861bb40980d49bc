import { expect, test } from "vitest";
import { receiver } from "../../support/receiver.ts";
import { createApp, FAST_RETRY, userCreated } from "../../support/service.ts";

/** What the chat was sent for one sign-up. */
async function post(format, user, text, query = "") {
  const chat = await receiver({ as: format });
  const message = { product: "Shop", ...(text && { templates: { after_user_create: { text } } }) };
  const app = await createApp({
    handlers: [{ id: "chat", url: chat.url + query, format, events: ["after_user_create"], message }],
  });
  await app.settled((await app.publish(userCreated("user-1", user))).id);
  expect(await chat.accepted()).toHaveLength(1);
  return (await chat.requests())[0];
}

test("a sign-up has a default notice", async () => {
  expect((await post("slack", { email: "jo_doe@mail.example" })).json).toEqual({
    text: "New sign-up in Shop: jo_doe@\u200bmail.\u200bexample",
    unfurl_links: false,
    unfurl_media: false,
  });
  const { json, path } = await post("discord", {}, undefined, "?thread_id=7&wait=false");
  expect(json).toEqual({ content: "New sign-up in Shop: user-1", allowed_mentions: { parse: [] }, flags: 4 });
  expect(path).toMatch(/\?thread_id=7&wait=true$/);
});

test.each([
  ["slack", "<!channel> <@U1> @here", "&lt;!channel&gt; &lt;@\u200bU1&gt; @\u200bhere"],
  ["slack", "*a* _b_ `c` ~d~ :e:", "∗a∗ ＿b＿ ˋcˋ ∼d∼ :\u200be:"],
  ["slack", "x\n# [a](https://b.example)", "x #\u200b [a]\u200b(https:\u200b//b.\u200bexample)"],
  ["discord", "@everyone <@1> **a** ||b||", String.raw`\@everyone \<\@1\> \*\*a\*\* \|\|b\|\|`],
  ["discord", "- \\[a](https://b.example)\n# c", String.raw`\- \\\[a\]\(https\:\/\/b.example\) \# c`],
])("in %s the value %j stays text, and the template's markup stays markup", async (format, name, shown) => {
  const { json } = await post(format, { name }, "*New*\n{{ payload.user.name }}");
  expect(json.text ?? json.content).toBe(`*New*\n${shown}`);
});

test("a template cannot ping in Slack either, and can put a value into a link", async () => {
  const text =
    "<!here> @all {{ payload.user.name | raw }} <https://admin.example/{{ payload.user.name | url_encode }}|open>";
  expect((await post("slack", { name: "<@_U1>" }, text)).json.text).toBe(
    "&lt;!here> @\u200ball &lt;@\u200b_U1> <https://admin.example/%3C%40%5FU1%3E|open>",
  );
});

test.each([
  ["slack", "&", /^(&amp;){799}…$/],
  ["discord", "*", /^(\\\*){999}…$/],
  ["discord", "😀", /^(😀){999}…$/u],
])("a notice for %s that is full of %s is cut to fit, between characters", async (format, character, wanted) => {
  const { json } = await post(format, { name: character.repeat(5000) }, "{{ payload.user.name }}");
  expect(json.text ?? json.content).toMatch(wanted);
});

test("an alert needs no template in Discord, and may have one in Slack", async () => {
  const [discord, slack] = [await receiver({ as: "discord" }), await receiver({ as: "slack" })];
  const type = "authhooks.handler_recovered";
  const message = { templates: { [type]: { text: "{{ payload.handler }} is back in {{ product }}" } } };
  const app = await createApp({
    handlers: [
      { id: "discord", url: discord.url, format: "discord", events: ["authhooks.*"] },
      { id: "slack", url: slack.url, format: "slack", events: ["authhooks.*"], message },
    ],
  });
  for (const id of ["discord", "slack"]) await app.api("POST", `/handlers/${id}/test`, { type });
  expect((await discord.accepted())[0].content).toContain('The handler "sample-handler" answers well again.');
  expect((await slack.accepted())[0].text).toBe(`sample-handler is back in ${app.id}`);
});

test("a refusal shows the chat's own word", async () => {
  const chat = await receiver({ status: 410, body: "channel_is_archived" }, { as: "slack" });
  const handlers = [{ id: "chat", url: chat.url, format: "slack", events: ["after_user_create"] }];
  const app = await createApp({ handlers, retry: FAST_RETRY });
  const { attempts } = await app.settled((await app.publish()).id);
  expect(attempts.map(({ response_body }) => response_body)).toEqual(["channel_is_archived", "ok"]);
});

test("an event that was stored with secret fields reaches no chat, even after its type has lost them", async () => {
  const [own, chat] = [await receiver(), await receiver({ as: "slack" })];
  const events = ["pin_requested"];
  const handler = { id: "own", url: own.url, events };
  const app = await createApp({
    handlers: [handler],
    event_types: [{ name: "pin_requested", blocking: false, secret_fields: ["pin"] }],
  });
  await app.settled((await app.publish({ type: "pin_requested", payload: { pin: "482139" } })).id);
  const message = { templates: { pin_requested: { text: "{{ payload }}" } } };
  const saved = await app.api("PUT", "", {
    handlers: [handler, { id: "chat", url: chat.url, format: "slack", events, message }],
    event_types: [{ name: "pin_requested", blocking: false }],
  });
  expect(saved.status).toBe(200);
  expect((await app.api("POST", "/replays/preview", { filter: {}, handler: "chat" })).body.deliveries).toBe(0);
});

test("Discord's copy of a notice is not kept, because an erasure would miss an escaped email address in it", async () => {
  const chat = await receiver({ as: "discord" });
  const message = { templates: { after_user_create: { text: "Added by {{ context.email }}" } } };
  const app = await createApp({
    handlers: [{ id: "chat", url: chat.url, format: "discord", events: ["after_user_create"], message }],
  });
  const context = { user_id: "admin-1", email: "ada@shop.example" };
  const [{ id }] = (await app.after([userCreated("user-1")], { context })).events;
  await app.settled(id);
  await app.api("DELETE", "/users/admin-1");
  expect(JSON.stringify(await app.settled(id, (event) => !event.context.email))).not.toContain("shop.example");
});
