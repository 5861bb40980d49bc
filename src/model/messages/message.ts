/** A handler's `message`: the sender and the templates of its mails or chat notices. */
import * as z from "zod";

export const MAX_TEMPLATES = 100;

const source = (maxLength: number): z.ZodString => z.string().min(1).max(maxLength);

const templateSchema = z.strictObject({
  subject: source(1000).optional().describe("Required for a mail"),
  text: source(20_000).describe("The mail's plain text, or the chat notice"),
  html: source(100_000).optional().describe("Mail only. Values are HTML-escaped"),
  to: source(1000)
    .optional()
    .describe("Mail only. Must come to exactly one email address. By default `payload.email`, else the user's"),
});

export const messageSchema = z
  .strictObject({
    from: source(255).optional().describe("Required for mails: `auth@shop.example` or `Shop <auth@shop.example>`"),
    product: source(100).optional().describe("The name that templates show. By default the sender's name or domain"),
    reply_to: source(255).optional().describe("Mail only, written like `from`"),
    templates: z
      .record(z.string().max(128), templateSchema)
      .optional()
      .describe("By event type, in Liquid over `{type, payload, context, product}`. One replaces the type's default"),
  })
  .meta({ id: "Message" });

export const messagePreviewView = z.object({
  from: z.string().optional(),
  reply_to: z.string().optional(),
  to: z.string().optional(),
  subject: z.string().optional(),
  text: z.string().describe("The mail's plain text, or the chat notice in the chat's markup. A notice has only this"),
  html: z.string().optional(),
});

export type MessagePreview = z.output<typeof messagePreviewView>;
export type Template = z.output<typeof templateSchema>;
export type MessageSettings = z.output<typeof messageSchema>;
