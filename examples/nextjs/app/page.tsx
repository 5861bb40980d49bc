import { headers } from "next/headers";
import type { ReactNode } from "react";
import { auth } from "@/lib/auth";
import { AuthForm } from "./auth-form";

export default async function Page(): Promise<ReactNode> {
  const session = await auth.api.getSession({ headers: await headers() });
  if (session) {
    return (
      <AuthForm>
        <h1>Hello, {session.user.email}</h1>
        <pre>{JSON.stringify(session.user.metadata)}</pre>
        <button type="submit" name="sign-out">
          Sign out
        </button>
      </AuthForm>
    );
  }
  return (
    <AuthForm>
      <h1>Welcome</h1>
      <label>
        Email address <input name="email" type="email" required />
      </label>
      <label>
        Password <input name="password" type="password" required />
      </label>
      <button type="submit" name="log-in">
        Log in
      </button>
      <button type="submit" name="sign-up">
        Sign up
      </button>
    </AuthForm>
  );
}
