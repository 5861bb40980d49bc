/** better-auth's own roles, each with those below it. Nothing is known of what an app's roles allow. */
const LOWER_ROLES = new Map([
  ["owner", ["admin", "member"]],
  ["admin", ["member", "user"]],
]);

function rolesIn(column: unknown): string[] {
  return typeof column === "string" ? column.split(",").map((role) => role.trim()) : [];
}

/** Whether a change of the `role` column grants nothing. */
export function isDemotion(old: unknown, next: unknown): boolean {
  const covered = rolesIn(old).flatMap((role) => [role, ...(LOWER_ROLES.get(role) ?? [])]);
  const kept = rolesIn(next);
  return kept.length > 0 && kept.every((role) => covered.includes(role));
}
