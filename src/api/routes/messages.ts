import * as z from "zod";
import { callApp } from "../../app-client.ts";
import { formatProblem } from "../../config/event-checks.ts";
import { settingsProblems } from "../../config/message-checks.ts";
import { type Draft, isPlainAlert, Unsendable, writeMail, writeNotice } from "../../messages/compose.ts";
import { completeContext, unknownType } from "../../model/calls/call-schemas.ts";
import { invalid } from "../../model/errors.ts";
import { findType, typesOf } from "../../model/events/catalog.ts";
import { newEventId } from "../../model/events/event-id.ts";
import { sampleContext, samplePayload } from "../../model/events/samples.ts";
import { stringifyJson } from "../../model/json/json.ts";
import { writeMailbox } from "../../model/messages/mailbox.ts";
import { type MessagePreview, messagePreviewView, messageSchema } from "../../model/messages/message.ts";
import { alertNotice } from "../../wire/formats/chat.ts";
import { FORMATS, MESSAGE_FORMATS } from "../../wire/formats/index.ts";
import { type Api, addRoute, appParams } from "../route.ts";
import { unsendableSample } from "../test-call.ts";

function preview(draft: Draft): MessagePreview {
  const { chat } = draft.format;
  if (chat) return { text: isPlainAlert(draft) ? alertNotice(draft.event) : writeNotice(chat, draft) };
  const { from, replyTo, ...mail } = writeMail(draft);
  return { from: writeMailbox(from), reply_to: replyTo && writeMailbox(replyTo), ...mail };
}

export function addMessageRoutes(api: Api): void {
  addRoute(api, {
    operationId: "previewMessage",
    method: "post",
    path: "/v1/apps/{app}/messages/preview",
    params: appParams,
    summary: "Write the mail or chat notice for a sample event. Nothing is saved or sent",
    access: "manage",
    body: z.strictObject({
      format: z.enum(MESSAGE_FORMATS),
      type: z.string().max(128),
      message: messageSchema.nullish(),
    }),
    answer: messagePreviewView,
    async handle({ env, params: { app }, body }) {
      const config = await callApp(env, app, "readConfig");
      const type = findType(config, body.type);
      if (!type) throw unknownType(body.type, typesOf(config), "type");
      const message = body.message ?? {};
      const cannotCarry = formatProblem(body.format, type);
      const problems = cannotCarry
        ? [{ path: "type", message: cannotCarry }]
        : settingsProblems(config, body.format, message);
      if (problems.length > 0) throw invalid("InvalidInput", problems);

      const payload = stringifyJson(samplePayload(type));
      const context = stringifyJson(completeContext(sampleContext(type, app), Date.now()));
      const event = { id: newEventId(0), seq: 0, type: type.name, payload, context };
      try {
        return preview({ app, format: FORMATS[body.format], message, event });
      } catch (error) {
        throw error instanceof Unsendable ? unsendableSample(error) : error;
      }
    },
  });
}
