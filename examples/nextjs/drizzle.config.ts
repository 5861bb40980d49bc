import { defineConfig } from "drizzle-kit";
import { setting } from "./lib/settings";

export default defineConfig({
  dialect: "postgresql",
  schema: "lib/schema.ts",
  dbCredentials: { url: setting("DATABASE_URL") },
});
