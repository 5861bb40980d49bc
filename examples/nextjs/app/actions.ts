"use server";

import { isAPIError } from "better-auth/api";
import { headers } from "next/headers";
import { redirect } from "next/navigation";
import { auth } from "@/lib/auth";

/** Signs up, logs in or signs out, as the pressed button says. Gives the reason if that was refused. */
export async function submit(_previous: string, form: FormData): Promise<string> {
  const email = String(form.get("email"));
  const request = { headers: await headers(), body: { email, password: String(form.get("password")) } };
  try {
    if (form.has("sign-up")) await auth.api.signUpEmail({ ...request, body: { ...request.body, name: email } });
    else if (form.has("log-in")) await auth.api.signInEmail(request);
    else await auth.api.signOut({ headers: request.headers });
  } catch (error) {
    // A handler's denial is an APIError too, and its message is the handler's reason.
    if (isAPIError(error)) return error.message;
    throw error;
  }
  // A new request, whose headers have the new cookie.
  redirect("/");
}
