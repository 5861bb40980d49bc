import { describe, expect, test } from "vitest";
import { version } from "../../package.json";
import { utf8 } from "../../src/model/values/bytes.ts";
import { absoluteUrlProblem, originProblem, relativeUrlProblem, resolveUrl } from "../../src/model/values/urls.ts";
import { VERSION } from "../../src/wire/request.ts";
import { echoesOf, responseText } from "../../src/wire/response-text.ts";
import { importSigningKeys, signBody, signStandard } from "../../src/wire/signing.ts";

test("the user agent's version is the package's", () => {
  expect(VERSION).toBe(version);
});

describe("published signature vectors", () => {
  test("Authgear's body signature", async () => {
    const { body } = await importSigningKeys("secret");
    expect(await signBody(body, utf8("body"))).toBe("dc46983557fea127b43af721467eb9b3fde2338fe3e14f51952aa8478c13d355");
  });

  test("Standard Webhooks", async () => {
    const { standard } = await importSigningKeys("whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw");
    const body = utf8('{"test": 2432232314}');
    const signature = await signStandard(standard, "msg_p5jXN8AQM9LWM0D4loKWxJek", "1614265330", body);
    expect(signature).toBe("v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE=");
  });
});

// These only judge text; no request is made.
describe("URL rules", () => {
  test.each([
    "https://crm.example/hook",
    "https://crm.example:8443/a?b=c",
    "HTTPS://Bücher.example",
    "https://1a.example",
  ])("%s passes", (url) => expect(absoluteUrlProblem(url, false)).toBeUndefined());

  test.each([
    ["http://crm.example/hook", "change http:// to https://"],
    ["crm.example/hook", "starts with https://"],
    ["https:crm.example", "starts with https://"],
    ["ftp://crm.example", "starts with https://"],
    ["https://user:pass@crm.example", "credentials"],
    ["https://user@crm.example", "credentials"],
    ["https://crm.example/a b", "spaces"],
    ["https://crm.example\\@other.example", "backslashes"],
    ["https://crm.example/\r\nx: y", "control characters"],
    ["https://192.0.2.1/", "IP address"],
    ["https://3221225985/", "IP address"],
    ["https://0xc0.0.2.1/", "IP address"],
    ["https://192.0.2.1./", "IP address"],
    ["https://[2001:db8::1]/", "IP address"],
    ["https://[::ffff:127.0.0.1]/", "IP address"],
    ["https://crm/", "public host"],
    ["https://crm.internal/", "public host"],
    ["https://CRM.INTERNAL./", "public host"],
    ["https://crm.default.svc.cluster.local/", "public host"],
    ["https://crm.home.arpa/", "public host"],
  ])("%j is refused, in development too", (url, advice) => {
    expect(absoluteUrlProblem(url, false)).toContain(advice);
    expect(absoluteUrlProblem(url, true)).toContain(advice);
  });

  test.each([
    "http://localhost:8000/",
    "https://a.localhost./",
    "http://127.0.0.1/",
    "https://127.1/",
    "http://[::1]/",
  ])("%s passes only in development", (url) => {
    expect(absoluteUrlProblem(url, true)).toBeUndefined();
    expect(absoluteUrlProblem(url, false)).toContain("ALLOW_LOOPBACK_HANDLERS");
  });

  test("a public name that only looks like loopback still needs HTTPS", () => {
    expect(absoluteUrlProblem("http://localhost.crm.example/", true)).toContain("HTTPS");
    expect(absoluteUrlProblem("http://127.0.0.1.crm.example/", true)).toContain("HTTPS");
  });

  test("an origin obeys the same rules, and has no path", () => {
    expect(originProblem("https://shop.example/", false)).toBeUndefined();
    expect(originProblem("http://shop.example", false)).toContain("HTTPS");
    expect(originProblem("https://shop.example/app", false)).toContain("without a path");
  });

  test("a path cannot name a host", () => {
    const app = { origins: ["https://shop.example"], bindings: [] };
    expect(relativeUrlProblem("/hook", app)).toBeUndefined();
    expect(relativeUrlProblem("//other.example/hook", app)).toContain("not a path");
    expect(relativeUrlProblem("/\\other.example/hook", app)).toContain("backslashes");
    expect(relativeUrlProblem("/\t/other.example/hook", app)).toContain("spaces");
  });

  test.each([
    ["https://eu.shop.example", "https://eu.shop.example/hook"],
    ["https://EU.shop.example:443/", "https://eu.shop.example/hook"],
    ["https://eu.shop.example.other.example", "https://shop.example/hook"],
    ["http://eu.shop.example", "https://shop.example/hook"],
    [42, "https://shop.example/hook"],
    [undefined, "https://shop.example/hook"],
  ])("with the event's origin %s a path goes to %s", (origin, url) => {
    expect(resolveUrl("/hook", ["https://shop.example/", "https://eu.shop.example"], origin)).toBe(url);
  });
});

describe("what is kept of an answer", () => {
  const kept = (text, ...secrets) => responseText({ status: 500, body: utf8(text) }, echoesOf(secrets));

  test("is 2 KiB at most, cut between characters", () => {
    expect(kept("x".repeat(5000))).toBe("x".repeat(2048));
    expect(kept("語".repeat(1000))).toBe("語".repeat(682));
  });

  test("has secrets masked as sent, in JSON, in a URL, and without their scheme", () => {
    const answer = 'Bearer a"b/c, a\\"b/c, a%22b%2Fc';
    expect(kept(answer, 'Bearer a"b/c')).toBe("[redacted], [redacted], [redacted]");
  });

  test("does not end in the first half of a secret", () => {
    const secret = "s3cr3t-".repeat(10);
    expect(kept("x".repeat(2040) + secret, secret)).not.toContain("s3c");
    expect(kept(secret.repeat(100), secret)).not.toContain("s3c");
  });
});
