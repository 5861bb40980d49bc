import { relative, resolve } from "node:path";
import { build } from "esbuild";

const MAIN = resolve("src/index.ts");
/** Tests replace parts of these, or compare with their classes, so the service must share them. */
const SHARED = /\/src\/(model\/(limits|errors)|platform\/timers)\.ts$/;

const keepShared = {
  name: "keep-shared",
  setup: (builder) =>
    builder.onResolve({ filter: /^\./ }, ({ path, resolveDir }) => {
      const file = resolve(resolveDir, path).replaceAll("\\", "/");
      return SHARED.test(file) ? { path: `./${relative("src", file).replaceAll("\\", "/")}`, external: true } : null;
    }),
};

/** Serves the service as one module. Each test file would otherwise spend seconds loading its hundreds of files. */
export const bundleService = {
  name: "bundle-service",
  enforce: "pre",
  async load(id) {
    if (resolve(id) !== MAIN) return null;
    const { outputFiles, metafile } = await build({
      entryPoints: [MAIN],
      outdir: "src",
      bundle: true,
      write: false,
      metafile: true,
      format: "esm",
      packages: "external",
      sourcemap: "external",
      sourcesContent: false,
      plugins: [keepShared],
    });
    for (const input of Object.keys(metafile.inputs)) this.addWatchFile(resolve(input));
    const [map, code] = outputFiles.map(({ text }) => text);
    return { code, map };
  },
};
