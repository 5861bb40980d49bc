import type { NextConfig } from "next";

// Without a root, Next.js would take the authhooks repository around this folder for the project.
export default { turbopack: { root: import.meta.dirname } } satisfies NextConfig;
