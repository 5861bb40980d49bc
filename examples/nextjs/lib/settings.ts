/** Reads an environment variable that the app cannot do without. */
export function setting(name: string): string {
  const value = process.env[name];
  if (!value) throw new Error(`Set the environment variable ${name}. README.md says how.`);
  return value;
}
