// In a project of your own, `wrangler types` writes this.
declare namespace Cloudflare {
  interface Env {
    DB: D1Database;
    WEBHOOKS: Fetcher;
    BETTER_AUTH_URL: string;
    BETTER_AUTH_SECRET: string;
    WEBHOOK_SECRET: string;
  }
}
