import ciInfo from "ci-info";

/** In CI the log is kept and shared, and files are thrown away. Workers Builds is known by its variable too. */
export const IS_CI: boolean = ciInfo.isCI || process.env.WRANGLER_CI_OVERRIDE_NAME !== undefined;
