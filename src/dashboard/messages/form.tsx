import type { AppDocument } from "../../config/app-config.ts";
import { Card, type Html } from "../ui/blocks.tsx";
import { Check, Field } from "../ui/fields.tsx";
import { ADDED, editedTypes, TEMPLATE_PARTS, templatePath } from "./form-values.ts";
import { carriedTypes, type Kind, labelOf, MAIL, providerOf } from "./kinds.ts";

interface Props {
  kind: Kind;
  config: AppDocument;
  values: URLSearchParams;
  isNew: boolean;
}

/** The entries of `events` that the form shows, ticked or not. */
export function listedTypes({ kind, values }: Pick<Props, "kind" | "values">): string[] {
  return [...new Set([...kind.offered, ...values.getAll("types"), ...editedTypes(values)])];
}

function MailFields({ values, isNew }: Props): Html {
  const keyHint = isNew ? "It is stored encrypted." : "Leave it empty to keep the stored one.";
  return (
    <>
      <Field
        name="headers"
        label="API key"
        type="password"
        hint={`${keyHint} Cloudflare Email needs no API key: allow the binding HANDLER_EMAIL under Settings.`}
      />
      <Field
        name="message.from"
        label="From"
        placeholder="Shop <auth@shop.example>"
        hint="An email address on a domain that the provider has verified."
        required
      />
      <details open={Boolean(values.get("message.reply_to") || values.get("url"))}>
        <summary>Reply address and URL</summary>
        <div class="stack">
          <Field name="message.reply_to" label="Reply to" placeholder="help@shop.example" />
          <Field name="url" label="URL" placeholder="The provider's" />
        </div>
      </details>
    </>
  );
}

function TemplateFields({ kind, path }: { kind: Kind; path: string }): Html {
  if (kind !== MAIL) {
    return (
      <Field
        name={`${path}.text`}
        label="Notice"
        type="lines"
        placeholder="{{ payload.user.email }} has joined {{ product }}"
      />
    );
  }
  return (
    <>
      <Field name={`${path}.subject`} label="Subject" placeholder="News from {{ product }}" />
      <Field name={`${path}.text`} label="Text" type="lines" />
      <Field name={`${path}.html`} label="HTML" type="lines" hint="Optional. Values are escaped." />
      <Field name={`${path}.to`} label="To" placeholder="The event's email address" />
    </>
  );
}

function hasText(values: URLSearchParams, path: string): boolean {
  return TEMPLATE_PARTS.some((part) => values.get(`${path}.${part}`));
}

function Templates({ kind, config, values }: Props): Html {
  const listed = listedTypes({ kind, values }).filter((type) => !type.endsWith("*"));
  const others = carriedTypes(config, kind).filter((type) => !listed.includes(type));
  return (
    <Card title="Your own wording" about="Optional. Templates are Liquid over type, payload, context and product.">
      {listed.map((type) => (
        <details open={hasText(values, templatePath(type))} data-preview={type}>
          <summary>{labelOf(type)}</summary>
          <div class="stack">
            {kind.offered.includes(type) && <small>While these fields are empty, the default is sent.</small>}
            <TemplateFields kind={kind} path={templatePath(type)} />
          </div>
        </details>
      ))}
      <details open={hasText(values, ADDED) || Boolean(values.get(ADDED))} data-preview={ADDED}>
        <summary>
          {kind === MAIL ? "Add a mail for another type, such as a welcome" : "Add a notice for another type"}
        </summary>
        <div class="stack">
          <Field name={ADDED} label="Type" options={[["", "Choose…"], ...others]} />
          <TemplateFields kind={kind} path={ADDED} />
        </div>
      </details>
    </Card>
  );
}

export function MessageFields(props: Props): Html {
  const { kind } = props;
  const isMail = kind === MAIL;
  const providers = kind.formats.map((format) => [format, providerOf(format)] as const);
  return (
    <>
      <Card>
        <Field name="format" label={isMail ? "Provider" : "Chat"} options={providers} />
        {isMail ? (
          <MailFields {...props} />
        ) : (
          <Field
            name="url"
            label="Webhook URL"
            placeholder="https://hooks.slack.com/services/…"
            hint="Make a webhook for the channel in the chat, and paste its URL. It is stored encrypted."
            required
          />
        )}
        <Field
          name="message.product"
          label="Product name"
          placeholder={isMail ? "The sender's name" : "The app's id"}
        />
        <fieldset>
          <legend>{isMail ? "Mails" : "Notices"}</legend>
          <div class="checks">
            {listedTypes(props).map((type) => (
              <Check name="types" value={type} label={labelOf(type)} />
            ))}
          </div>
        </fieldset>
      </Card>
      <Templates {...props} />
    </>
  );
}
