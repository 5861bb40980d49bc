import { type PageContext, param } from "../context.ts";
import { kindOf } from "../messages/kinds.ts";
import { pagePath } from "../request/paths.ts";
import { Heading, type Html, Switch } from "../ui/blocks.tsx";

type Section = "Health" | "Message" | "Test" | "Secret";

interface Props {
  c: PageContext;
  url: string;
  format?: string;
  current: Section;
}

export function HandlerHeading({ c, url, format = "", current }: Props): Html {
  const id = param(c, "id");
  const link = (section: Section, ...parts: string[]): [string, string, boolean] => [
    section,
    pagePath(c, "handlers", id, ...parts),
    section === current,
  ];
  const settings: [string, string, boolean] = ["Edit", `${pagePath(c, "handlers", id)}#settings`, false];
  // No provider checks a signature, so the signing secret is of no interest there.
  const links = kindOf(format)
    ? [link("Health"), settings, link("Message", "message"), link("Test", "test")]
    : [link("Health"), settings, link("Test", "test"), link("Secret", "secret")];
  return (
    <Heading title={id} about={url} actions={c.var.viewer.canManage && <Switch label="Handler" links={links} />} />
  );
}
