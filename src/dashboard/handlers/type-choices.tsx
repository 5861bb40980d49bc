import type { AppDocument } from "../../config/app-config.ts";
import { typesOf } from "../../model/events/catalog.ts";
import type { EventType, Family } from "../../model/events/declaration.ts";
import type { Html } from "../ui/blocks.tsx";
import { Check } from "../ui/fields.tsx";

/** The families that are folded away unless one of their types is chosen. */
const FOLDED: Partial<Record<Family, string>> = {
  management: "Organizations, factors, API keys and failed logins",
  authgear: "Authgear's names",
  alerts: "The service's own alerts",
};

function Phase({ legend, types }: { legend: string; types: EventType[] }): Html | null {
  if (types.length === 0) return null;
  return (
    <fieldset>
      <legend>{legend}</legend>
      <div class="checks">
        {types.map(({ name, description }) => (
          <Check name="types" value={name} label={<code>{name}</code>} hint={description} />
        ))}
      </div>
    </fieldset>
  );
}

function Phases({ types }: { types: EventType[] }): Html {
  return (
    <div class="stack">
      <Phase
        legend="BEFORE: asked first, and may deny or change the operation"
        types={types.filter(({ blocking }) => blocking)}
      />
      <Phase legend="AFTER: stored, and retried until delivered" types={types.filter(({ blocking }) => !blocking)} />
    </div>
  );
}

export function TypeChoices({ config, chosen }: { config: AppDocument; chosen: string[] }): Html {
  const groups = Map.groupBy(typesOf(config), ({ family }) => FOLDED[family]);
  return (
    <>
      {[...groups].map(([summary, types]) =>
        summary ? (
          <details open={types.some(({ name }) => chosen.includes(name))}>
            <summary>{summary}</summary>
            <Phases types={types} />
          </details>
        ) : (
          <Phases types={types} />
        ),
      )}
    </>
  );
}
