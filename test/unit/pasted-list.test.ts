import { expect, test } from "vitest";
import { readPastedList } from "../../src/dashboard/rules/pasted-list.ts";

const read = (text, kind = "email") => readPastedList(text, kind, "if.list");
const TWO = ["kim@x.example", "o'brien@y.example"];

test.each([
  ["kim@x.example\r\n\r\no'brien@y.example\r\n", []],
  ["\ufeffkim@x.example\ro'brien@y.example\u200b", []],
  ["kim@x.example, o'brien@y.example;kim@x.example", []],
  ["kim@x.example\u00a0|\to'brien@y.example", []],
  ['["kim@x.example", "o\'brien@y.example"]', []],
  ["“kim@x.example”，'o'brien@y.example'", []],
  ["Kim J.R. Lee <kim@x.example>; \"O'Brien, Pat\" <mailto:o'brien@y.example>", []],
  ["kim@x.example Pat <o'brien@y.example>", []],
  ["# from support\nkim@x.example # see jo@z.example\no'brien@y.example", []],
  [
    'Staff\nName,Email,Since\n"Lee",kim@x.example,01.02.2024\n,,\nPat,o\'brien@y.example,',
    ["Staff", "Name", "Email", "Since", "Lee", "01.02.2024", "Pat"],
  ],
])("reads %j", (text, leftOut) => {
  expect(read(text)).toEqual({ entries: TWO, leftOut });
});

test("keeps domains, and passes on for the API to refuse what may be a mistyped entry", () => {
  expect(read("x.example, @y.example kim@z.example *.пример.рф").entries).toEqual([
    "x.example",
    "@y.example",
    "kim@z.example",
    "*.пример.рф",
  ]);
  expect(read("x.example\ngmail\nkim@").entries).toEqual(["x.example", "gmail", "kim@"]);
  expect(read("gmail").entries).toEqual(["gmail"]);
  expect(read("10.0.0.1 - 10.0.0.9", "ip").entries).toContain("-");
  expect(read("DE\nSt Lucia", "country").entries).toContain("Lucia");
});

test("refuses a column of domains beside the addresses", () => {
  expect(() => read("kim@x.example\tx.example\njo@gmail.com\tgmail.com")).toThrow('if.list: "x.example" stands beside');
});

test("reads networks and countries", () => {
  expect(read("Range\tOwner\n10.0.0.0 / 8\toffice\n[2001:db8::1]\tVPN", "ip")).toEqual({
    entries: ["10.0.0.0/8", "2001:db8::1"],
    leftOut: ["Range", "Owner", "office", "VPN"],
  });
  expect(read('Country\n"de"; FR\n', "country")).toEqual({ entries: ["de", "FR"], leftOut: ["Country"] });
});
