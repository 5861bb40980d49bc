import { expect, test } from "vitest";
import { writeMail } from "../../src/messages/compose.ts";
import { plainDialect } from "../../src/messages/dialects.ts";
import { resend } from "../../src/wire/formats/resend.ts";

function write(template, payload = {}) {
  const message = { from: "a@shop.example", templates: { note: { subject: "s", text: "t", ...template } } };
  const text = typeof payload === "string" ? payload : JSON.stringify(payload);
  const event = { id: "i", seq: 1, type: "note", payload: text, context: '{"timestamp":86400}' };
  return writeMail({ app: "shop", format: resend, message, event, to: "jo@mail.example" });
}

const ESCAPED = "&lt;a href=&#34;x&#34;&gt;&#39;&amp;";

test.each([
  ["{{ payload.v }}", ESCAPED],
  ["{{ payload.v | escape }}", ESCAPED],
  ["{{ payload.v | escape | newline_to_br }}", ESCAPED],
  ["{{ payload.v | raw | upcase | downcase }}", ESCAPED],
  ["{% echo payload.v %}", ESCAPED],
  ["{% cycle payload.v %}", ESCAPED],
  ["{% assign list = payload.v | split: '|' %}{{ list }}", ESCAPED],
  ["{% capture b %}<b>{{ payload.v }}</b>{% endcapture %}{{ b | raw }}", `<b>${ESCAPED}</b>`],
  ["{{ payload.lines | newline_to_br }}", "&lt;a<br>\nb"],
])("in HTML, %s escapes the value once", (html, wanted) => {
  expect(write({ html }, { v: `<a href="x">'&`, lines: "<a\nb" }).html).toBe(wanted);
});

test("a subject is one line of bounded length, and plain text is left as it is", () => {
  const v = "a & b\r\nBcc: eve\u0000\u202e\u2028c";
  const { subject, text } = write({ subject: "{{ payload.v }}", text: "{{ payload.v }}" }, { v });
  expect([subject, text]).toEqual(["a & b Bcc: eve c", v]);
  expect(write({ subject: "{{ payload.v }}" }, { v: "x".repeat(9999) }).subject).toHaveLength(250);
});

test.each([
  ["{{ payload.v }}", { v: "{{ context.timestamp }}{% x %}" }, "{{ context.timestamp }}{% x %}"],
  ["[{{ payload.constructor }}{{ payload.v.__proto__ }}{{ payload.toString }}]", { v: {} }, "[]"],
  ["{{ payload.id }} {{ payload.o }}", '{"id":12345678901234567891,"o":{"a":1}}', '12345678901234567891 {"a":1}'],
  ["{{ 'now' | date: '%F %H' }} {{ 'today' | date_to_string }}", {}, "1970-01-02 00 02 Jan 1970"],
  ["{{ payload.v | split: ' ' | join: '+' }} {{ payload.v | split: 'o' | size }}", { v: " Jo \t\n Doe " }, "Jo+Doe 3"],
  ["{% for a in (1..2) %}{% for b in (1..1) %}{{ forloop.parentloop.index }}{% endfor %}{% endfor %}", {}, "12"],
  ["{% increment n %}{% increment n %}{{ payload.v }}", '{"v":"\\ud800"}', "01\ufffd"],
])("%s with %j", (text, payload, wanted) => {
  expect([write({ text }, payload).text, write({ text }, payload).text]).toEqual([wanted, wanted]);
});

test.each([
  "{% render 'a' %}",
  "{% layout 'a' %}",
  "{% liquid\ninclude 'a' %}",
  "{{ a | where_exp: 'x', payload.v }}",
  "{{ a | sample }}",
  "{% assign a = b | nope %}",
  "{% if a %}".repeat(2000),
])("this is no template: %#", (source) => {
  expect(plainDialect().problem(source)).toEqual(expect.any(String));
});

const thousand = "{% assign r = (1..1000) %}";
const overLongList = (body) => `{% assign r = (1..900000) %}{% for a in (1..3000) %}${body}{% endfor %}`;
const doubled = "{% assign s = '' | split: ',' %}{% for a in (1..60) %}{% assign s = s | push: s %}{% endfor %}";
test.each([
  [overLongList("{% if r contains 'x' %}{% endif %}"), "reads over"],
  [overLongList("{% assign n = r | sum %}"), "reads over"],
  [overLongList("{% for b in r reversed %}{% break %}{% endfor %}"), "reads over"],
  [`${doubled}{{ s }}`, "reads over"],
  [`${thousand}{% for a in r %}{{ 'a' ${"| url_decode ".repeat(100)}}}{% endfor %}`, "10000 steps"],
  [`${thousand}{% for a in r %}{% for b in r %}{% for c in r %}{% endfor %}{% endfor %}{% endfor %}`, "10000 steps"],
  ["{% for a in (1..999999999) %}{% endfor %}", "too much memory"],
  [`${thousand}{% assign s = 'ab' %}{% for a in r %}{% assign s = s | append: s %}{% endfor %}`, "too much memory"],
  [
    `${thousand}{% for a in r %}{% capture s %}x{{ s | raw }}{{ s | raw }}{% endcapture %}{% endfor %}`,
    "200000 characters",
  ],
  [`${thousand}{% for a in r %}${"x".repeat(1000)}{% endfor %}`, "200000 characters"],
  ["{{ payload.nothing }} ", "text is empty"],
])("a template that runs away or writes nothing is stopped: %#", (text, cause) => {
  expect(() => write({ text })).toThrow(cause);
});

test("the cause of a failed filter does not quote the value", () => {
  const cause = "the template's text has a filter or tag in line 2 that cannot take this event's value";
  expect(() => write({ text: "\n{{ 0 | date: '%F', payload.v }}" }, { v: "s3cret" })).toThrow(new RegExp(`^${cause}$`));
});
