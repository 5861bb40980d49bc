/**
 * A request that is not a genuine, recent delivery. The message says why, and quotes nothing of the request.
 *
 * @example
 * if (error instanceof VerificationError) return error.getResponse();
 */
export class VerificationError extends Error {
  override readonly name = "VerificationError";
  readonly #answer: string;

  /** `privateHint` is about the receiver's own secret, so it is in the message and never in the answer. */
  constructor(message = "", options?: { cause?: unknown; privateHint?: string | undefined }) {
    super(options?.privateHint ? `${message} ${options.privateHint}` : message, options);
    this.#answer = message;
  }

  /** A 401, whose message shows in the service's record of the attempt. Hono answers with this by itself. */
  getResponse(): Response {
    const error = { name: "Unauthorized", reason: "InvalidSignature", message: this.#answer };
    return Response.json({ error }, { status: 401 });
  }
}
