/**
 * Stand-ins for the mail providers and chats, written from their API references. Each takes a request and what it
 * remembers, and gives `{status, json or body}`, with `accepted: true` if a message went out.
 */
export const API_KEY = "re_test_key_123";
const VERIFIED_DOMAIN = "shop.example";
const MAILBOX = /^(?:(?:"[^"]*"|[^"<>,@]+) <[^\s<>,@]+@([^\s<>,@]+)>|[^\s<>,@]+@([^\s<>,@]+))$/;

const domainOf = (mailbox) => MAILBOX.exec(mailbox)?.slice(1).find(Boolean);
const unknownKey = (json, known) => Object.keys(json).find((key) => !known.includes(key));

/** https://resend.com/docs/api-reference/errors, and …/dashboard/emails/idempotency-keys */
function resend({ headers, body, json }, seen) {
  const refuse = (status, name, message) => ({ status, json: { statusCode: status, name, message } });
  const key = headers["idempotency-key"];
  if (!headers.authorization) return refuse(401, "missing_api_key", "Missing API key in the authorization header.");
  if (headers.authorization !== `Bearer ${API_KEY}`) return refuse(403, "invalid_api_key", "API key is invalid.");
  if (key === "" || key?.length > 256) return refuse(400, "invalid_idempotency_key", "The key is too long or empty.");
  if (seen.has(key)) {
    const first = seen.get(key);
    return first.body === body ? { json: first.json } : refuse(409, "invalid_idempotent_request", "Another payload.");
  }
  if (!json.from || !json.to || !json.subject) return refuse(422, "missing_required_field", "A field is missing.");
  const mailboxes = [json.from, json.to, json.reply_to ?? []].flat();
  if (unknownKey(json, ["from", "to", "reply_to", "subject", "text", "html"]) || !mailboxes.every(domainOf)) {
    return refuse(400, "validation_error", "A field is not valid.");
  }
  if (domainOf(json.to[0]) === "nowhere")
    return refuse(422, "validation_error", "Invalid `to` field. Check its format.");
  const domain = domainOf(json.from);
  if (domain !== VERIFIED_DOMAIN) return refuse(403, "validation_error", `The ${domain} domain is not verified.`);
  const answer = { id: crypto.randomUUID() };
  if (key) seen.set(key, { body, json: answer });
  return { json: answer, accepted: true };
}

/** https://postmarkapp.com/developer/api/overview */
function postmark({ headers, json }) {
  const refuse = (ErrorCode, Message, status = 422) => ({ status, json: { ErrorCode, Message } });
  if (headers["x-postmark-server-token"] !== API_KEY) return refuse(10, "Bad or missing API token", 401);
  if ([headers.accept, headers["content-type"]].some((type) => type !== "application/json")) {
    return refuse(409, "JSON required");
  }
  const fields = ["From", "To", "ReplyTo", "Subject", "TextBody", "HtmlBody", "TrackLinks", "TrackOpens"];
  const tracking = ["None", "HtmlAndText", "HtmlOnly", "TextOnly"];
  if (unknownKey(json, fields) || !tracking.includes(json.TrackLinks)) return refuse(403, "Incompatible JSON");
  if (!domainOf(json.To) || !(json.TextBody || json.HtmlBody)) return refuse(300, "Invalid email request");
  if (domainOf(json.From) !== VERIFIED_DOMAIN) return refuse(400, "Sender Signature not found");
  if (domainOf(json.To) === "nowhere") return refuse(300, `Error parsing 'To': Illegal email address '${json.To}'.`);
  if (json.To.startsWith("bounced@")) return refuse(406, `Inactive recipient: ${json.To}`);
  return { json: { To: json.To, MessageID: crypto.randomUUID(), ErrorCode: 0, Message: "OK" }, accepted: true };
}

/** An incoming webhook answers in plain text. */
function slack({ json }) {
  return json.text ? { body: "ok", accepted: true } : { status: 400, body: "no_text" };
}

/** "Execute Webhook". Without `wait=true` it answers 204 even for a message that it does not save. */
function discord({ path, json }) {
  const isValid = json.content?.length > 0 && [...json.content].length <= 2000;
  if (!path.includes("wait=true")) return { status: 204, accepted: isValid };
  if (!isValid) return { status: 400, json: { code: 50035, message: "Invalid Form Body" } };
  return { json: { id: "1", content: json.content }, accepted: true };
}

export const PROVIDERS = { resend, postmark, slack, discord };
