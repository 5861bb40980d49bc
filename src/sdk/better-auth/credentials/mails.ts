import type { AfterEvent } from "../../../model/calls/calls.ts";
import { withoutToken } from "../../../model/events/plugin-links.ts";
import type { Journal } from "../journal/journal.ts";
import { invitationOf, organizationOf } from "../organizations/payloads.ts";
import type { Row } from "../payloads.ts";

/**
 * No interface, which an app's declaration files could not name. The user's fields are optional because better-auth's
 * own become so without `strict`.
 */
type UserMail = { user: { id?: string; email?: string }; url: string; token: string };

type InvitationMail = { email: string; organization: object; invitation: object; url: string };

/** Stand-ins for better-auth's mail callbacks, which raise events for a handler to send the mail. */
export interface Mails {
  /** For `emailVerification.sendVerificationEmail`. Raises `EmailVerificationRequested`. */
  sendVerificationEmail(mail: UserMail): Promise<void>;
  /** For `emailAndPassword.sendResetPassword`. Raises `PasswordResetRequested`. */
  sendResetPassword(mail: UserMail): Promise<void>;
  /** For `magicLink({ sendMagicLink })`. Raises `MagicLinkRequested`. */
  sendMagicLink(mail: { email: string; url: string; token: string }): Promise<void>;
  /**
   * For `organization({ sendInvitationEmail })`. Raises `InvitationRequested`. better-auth has no page for an
   * invitation, so add the `url` of yours.
   *
   * @example
   * sendInvitationEmail: (mail) => hooks.sendInvitationEmail({ ...mail, url: `https://shop.example/join/${mail.id}` })
   */
  sendInvitationEmail(mail: InvitationMail): Promise<void>;
}

function addressing({ user, url }: UserMail): Record<string, string | null | undefined> {
  const callback = new URLSearchParams(url.slice(url.indexOf("?"))).get("callbackURL");
  return { identity_id: user.id, email: user.email, callback_url: callback || null };
}

export function createMails(currentJournal: () => Promise<Journal>): Mails {
  const raise = async (event: AfterEvent): Promise<void> => (await currentJournal()).record({ events: () => [event] });
  return {
    sendVerificationEmail: (mail) =>
      raise({
        type: "EmailVerificationRequested",
        payload: {
          ...addressing(mail),
          verification_token: mail.token,
          verification_url: withoutToken(mail.url, mail.token),
        },
      }),

    sendResetPassword: (mail) =>
      raise({
        type: "PasswordResetRequested",
        payload: { ...addressing(mail), reset_token: mail.token, reset_url: withoutToken(mail.url, mail.token) },
      }),

    async sendMagicLink({ email: given, url, token }) {
      const email = given.toLowerCase();
      const found = await (await currentJournal()).auth.internalAdapter.findUserByEmail(email);
      // better-auth creates a new user only when the link is opened.
      const factor = { identity_id: found?.user.id ?? email, email_factor_id: email, email };
      await raise({ type: "MagicLinkRequested", payload: { ...factor, magic_link_token: token, magic_link_url: url } });
    },

    async sendInvitationEmail({ email, organization, invitation, url }) {
      if (!url) throw new TypeError("authhooks: sendInvitationEmail needs the url of your page for the invitation.");
      const about = { organization: organizationOf(organization as Row), invitation: invitationOf(invitation as Row) };
      await raise({ type: "InvitationRequested", payload: { email, invitation_url: url, ...about } });
    },
  };
}
