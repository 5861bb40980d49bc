/** What pages are put together from. */
import type { Child } from "hono/jsx";
import type { JSX } from "hono/jsx/jsx-runtime";

export type Html = JSX.Element;
export type Tone = "good" | "warn" | "bad" | "busy" | "idle";

interface Titled {
  title: Child;
  about?: Child;
  actions?: Child;
  children?: Child;
}

export function Heading({ title, about, actions }: Titled): Html {
  return (
    <div class="spread">
      <div>
        <h1>{title}</h1>
        {about && <p class="muted">{about}</p>}
      </div>
      {actions && <div class="row">{actions}</div>}
    </div>
  );
}

/** `flush` is for a table, which brings its own padding. */
export function Card({ title, about, actions, flush, children }: Partial<Titled> & { flush?: boolean }): Html {
  return (
    <section class="card">
      {title && (
        <header class="spread">
          <div>
            <h2>{title}</h2>
            {about && <small>{about}</small>}
          </div>
          {actions && <div class="row">{actions}</div>}
        </header>
      )}
      {flush ? children : <div class="padded stack">{children}</div>}
    </section>
  );
}

export function Alert({
  tone,
  title,
  actions,
  footer,
  children,
}: Partial<Titled> & { tone: Tone; footer?: Child }): Html {
  return (
    <div class={`alert spread ${tone}`} role={tone === "bad" ? "alert" : "status"}>
      <div>
        {title && <strong>{title}</strong>}
        <div>{children}</div>
      </div>
      {actions && <div class="row">{actions}</div>}
      {footer}
    </div>
  );
}

export function Empty({ title, actions, children }: Titled): Html {
  return (
    <div class="empty">
      <strong>{title}</strong>
      {children && <p>{children}</p>}
      {actions}
    </div>
  );
}

interface TableProps {
  /** A heading, or a heading and the column's classes. */
  columns: (string | [string, string])[];
  /** On a phone, each row becomes a block. */
  stacked?: boolean;
  children: Child;
}

export function Table({ columns, stacked, children }: TableProps): Html {
  return (
    <table class={stacked ? "stacked" : undefined}>
      <thead>
        <tr>
          {columns.map((column) => {
            const [heading, classes] = [column].flat();
            return <th class={classes}>{heading || <span class="unseen">Actions</span>}</th>;
          })}
        </tr>
      </thead>
      <tbody>{children}</tbody>
    </table>
  );
}

/** The script fetches the page again after `seconds`, and swaps this part. One to a page. */
export function Live({ seconds, children }: { seconds: number | undefined; children: Child }): Html {
  return (
    <div id="live" class="stack" data-seconds={seconds}>
      {children}
    </div>
  );
}

export function LinkButton({ href, primary, children }: { href: string; primary?: boolean; children: Child }): Html {
  return (
    <a class={primary ? "button primary" : "button"} href={href}>
      {children}
    </a>
  );
}

/** Links of which one is the current page. */
export function Switch({ label, links }: { label: string; links: [text: string, href: string, on: boolean][] }): Html {
  return (
    <nav class="switch" aria-label={label}>
      {links.map(([text, href, on]) => (
        <a href={href} aria-current={on ? "page" : undefined}>
          {text}
        </a>
      ))}
    </nav>
  );
}
