"use client";

import { type ReactNode, useActionState } from "react";
import { submit } from "./actions";

export function AuthForm({ children }: { children: ReactNode }): ReactNode {
  const [refusal, action] = useActionState(submit, "");
  return (
    <form action={action}>
      {children}
      <p role="status">{refusal}</p>
    </form>
  );
}
