import { type Bytes, concatBytes, readUpTo } from "../values/bytes.ts";

type Compression = "gzip" | "deflate" | "deflate-raw";

/**
 * Goes by the bytes where they tell, since a proxy or the runtime may have undone what the header still says.
 * `deflate` is sent both with and without its zlib frame.
 */
function candidates([first, second]: Uint8Array, encoding: string | null): Compression[] {
  if (first === 0x1f && second === 0x8b) return ["gzip"];
  return first !== undefined && /deflate/i.test(encoding ?? "") ? ["deflate", "deflate-raw"] : [];
}

/** Undoes gzip or deflate, stopping a little past `maxBytes`. Any other bytes come back as they are. */
export async function decompress(bytes: Uint8Array, encoding: string | null, maxBytes: number): Promise<Uint8Array> {
  for (const format of candidates(bytes, encoding)) {
    const stream = new Blob([bytes as Bytes]).stream().pipeThrough(new DecompressionStream(format));
    const reader = stream.getReader() as ReadableStreamDefaultReader<Uint8Array>;
    const chunks: Uint8Array[] = [];
    try {
      if (!(await readUpTo(reader, maxBytes, chunks))) reader.cancel().catch(() => {});
      return concatBytes(chunks);
    } catch {
      // Not this format, or damaged.
    }
  }
  return bytes;
}

/** The compression that a body which cannot be read claims to have, fit to quote. */
export function compressionName(bytes: Uint8Array, encoding: string | null): string | undefined {
  const named = /\b(?:gzip|deflate|br|zstd|compress|snappy|lz4|bzip2|xz)\b/i.exec(encoding ?? "")?.[0];
  return named?.toLowerCase() ?? candidates(bytes, null)[0];
}
