import { type PageContext, param } from "../context.ts";
import { pagePath } from "../request/paths.ts";
import { Heading, type Html, Switch } from "../ui/blocks.tsx";

type Section = "Health" | "Test" | "Secret";

export function HandlerHeading({ c, url, current }: { c: PageContext; url: string; current: Section }): Html {
  const id = param(c, "id");
  const link = (section: Section, ...parts: string[]): [string, string, boolean] => [
    section,
    pagePath(c, "handlers", id, ...parts),
    section === current,
  ];
  const settings: [string, string, boolean] = ["Edit", `${pagePath(c, "handlers", id)}#settings`, false];
  const links = [link("Health"), settings, link("Test", "test"), link("Secret", "secret")];
  return (
    <Heading title={id} about={url} actions={c.var.viewer.canManage && <Switch label="Handler" links={links} />} />
  );
}
