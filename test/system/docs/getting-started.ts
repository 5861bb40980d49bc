/** Its app needs an install, so `npm run test:package` runs it with the page's commands: see support/terminals.ts. */
export default { "app.ts": { runsElsewhere: true } };
