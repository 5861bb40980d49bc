import type { AppDocument } from "../../config/app-config.ts";
import type { HandlerInput } from "../../config/schema.ts";
import { invalid } from "../../model/errors.ts";
import type { PageContext } from "../context.ts";
import { previewConfig, problemsOf } from "../request/mistakes.ts";

/** Throws the mistakes that saving this handler would be refused for. `stored` is the handler that it replaces. */
export async function previewHandler(
  c: PageContext,
  config: AppDocument,
  handler: object,
  stored?: HandlerInput,
): Promise<void> {
  // As the last one, it is the handler that a clash with another is reported on.
  const others = config.handlers.filter((other) => other !== stored);
  const prefix = `handlers[${others.length}].`;
  await previewConfig(c, { ...config, handlers: [...others, handler] }).catch((error: unknown) => {
    const own = problemsOf(error).filter(({ path }) => path.startsWith(prefix));
    throw invalid("InvalidConfig", own);
  });
}
