/** An app that exports its better-auth. It is only compiled: with `declaration`, both with and without `strict`. */
import { authhooks } from "authhooks/better-auth";
import { createClient } from "authhooks/client";
import { betterAuth } from "better-auth";
import { emailOTP, jwt, magicLink, organization, phoneNumber, twoFactor } from "better-auth/plugins";

const client = createClient({ app: "shop", url: "https://hooks.shop.test", key: "a-key" });

export const hooks = authhooks(client, { outbox: true, before: ["before_user_create"] });

export const auth = betterAuth({
  emailAndPassword: { enabled: true, sendResetPassword: hooks.sendResetPassword },
  emailVerification: { sendVerificationEmail: hooks.sendVerificationEmail },
  plugins: [
    hooks,
    magicLink({ sendMagicLink: hooks.sendMagicLink }),
    emailOTP({ sendVerificationOTP: hooks.sendVerificationOTP }),
    twoFactor({ otpOptions: { sendOTP: hooks.sendOTP } }),
    phoneNumber({ sendOTP: hooks.sendOTP, sendPasswordResetOTP: hooks.sendPasswordResetOTP }),
    organization({
      sendInvitationEmail: (mail) => hooks.sendInvitationEmail({ ...mail, url: `https://shop.test/join/${mail.id}` }),
    }),
    jwt({ jwt: { definePayload: hooks.definePayload } }),
  ],
});

export const withoutMetadata = betterAuth({ plugins: [authhooks(client, { metadata: false })] });

export const metadata = auth.$Infer.Session.user.metadata;
// @ts-expect-error This user has no such column.
export const none = withoutMetadata.$Infer.Session.user.metadata;
