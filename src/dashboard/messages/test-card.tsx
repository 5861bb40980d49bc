import type { ServiceError } from "../../model/errors.ts";
import type { PageContext } from "../context.ts";
import { pagePath } from "../request/paths.ts";
import { Card, type Html } from "../ui/blocks.tsx";
import { Field, Form, Submit } from "../ui/fields.tsx";
import { type Kind, labelOf, MAIL } from "./kinds.ts";

interface Props {
  c: PageContext;
  id: string;
  kind: Kind;
  types: string[];
  refusal?: ServiceError;
}

export function TestCard({ c, id, kind, types, refusal }: Props): Html {
  const isMail = kind === MAIL;
  const about = isMail
    ? "A real mail, as it is saved, with a sample link or code."
    : "A real notice, as it is saved, about a sample event.";
  return (
    <Card title={isMail ? "Send a test to…" : "Send a test"} about={about}>
      <Form action={pagePath(c, "handlers", id, "test")} values={c.var.form} refusal={refusal}>
        <div class="fields">
          {isMail && <Field name="to" label="Your email address" autocomplete="email" required />}
          <Field
            name="type"
            label={isMail ? "Mail to send" : "Notice to send"}
            options={types.map((type) => [type, labelOf(type)] as const)}
          />
        </div>
        <Submit>Send test</Submit>
      </Form>
    </Card>
  );
}
