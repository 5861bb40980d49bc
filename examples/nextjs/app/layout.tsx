import type { ReactNode } from "react";

export const metadata = { title: "Shop" };

export default function Layout({ children }: { children: ReactNode }): ReactNode {
  return (
    <html lang="en">
      <body>{children}</body>
    </html>
  );
}
