/** Real better-auth with a mail handler, and no handler code. */
import { emailOTP, organization } from "better-auth/plugins";
import { expect, test } from "vitest";
import { AUTH_MAILS, mailHandler } from "../../support/mail.ts";
import { receiver } from "../../support/receiver.ts";
import { FAST_RETRY } from "../../support/service.ts";
import { eventually } from "../../support/wait.ts";
import { openSite } from "./support/d1.ts";
import { newEmail, ORIGIN, PASSWORD } from "./support/site.ts";

const RESEND = { as: "resend" };

async function open(configure) {
  const provider = await receiver(RESEND);
  const handlers = [mailHandler(provider.url, { events: [...AUTH_MAILS, "InvitationRequested"] })];
  const site = await openSite({ config: { handlers, retry: FAST_RETRY }, configure });
  const mailTo = (email) => eventually(async () => (await provider.accepted()).find(({ to }) => to[0] === email));
  return { site, provider, mailTo };
}

/** The button's link, as a mail program reads it. */
const linkIn = ({ html }) => /class="button" href="([^"]+)"/.exec(html)[1].replaceAll("&amp;", "&");

test("a reset that is asked for while the provider is down arrives once, and its link resets the password", async () => {
  const { site, provider, mailTo } = await open();
  const { email } = await site.signUp();
  const laptop = site.browser();
  await provider.reply({ drop: true }, { status: 503 });
  expect((await laptop.request("/request-password-reset", { email, redirectTo: "/reset" })).status).toBe(200);
  await provider.received(3);
  expect(await provider.accepted()).toEqual([]);

  // As it comes back, it takes the mail and loses its answer.
  await provider.reply({ ...RESEND, drop: true }, RESEND);
  const [{ id }] = await site.app.list("type=PasswordResetRequested");
  const event = await site.app.settled(id);
  expect(await provider.accepted()).toHaveLength(1);

  const { location } = await laptop.request(linkIn(await mailTo(email)));
  const token = location.searchParams.get("token");
  expect((await laptop.request("/reset-password", { token, newPassword: "another long password" })).status).toBe(200);
  expect((await laptop.signIn(email, PASSWORD)).status).toBe(401);
  expect((await laptop.signIn(email, "another long password")).status).toBe(200);
  expect(JSON.stringify(event)).not.toContain(token);
});

test("the links of the verification and the magic link work, and so does the code", async () => {
  const { site, mailTo } = await open((hooks) => ({
    emailVerification: { sendOnSignUp: true, sendVerificationEmail: hooks.sendVerificationEmail },
    plugins: [emailOTP({ sendVerificationOTP: hooks.sendVerificationOTP })],
  }));
  const person = await site.signUp();
  await person.request(linkIn(await mailTo(person.email)));
  expect((await person.session()).user.emailVerified).toBe(true);

  const [byLink, byCode] = [site.browser(), site.browser()];
  const [linked, coded] = [newEmail(), newEmail()];
  await byLink.request("/sign-in/magic-link", { email: linked, callbackURL: "/home" });
  await byLink.request(linkIn(await mailTo(linked)));
  expect((await byLink.session()).user.email).toBe(linked);

  await byCode.request("/email-otp/send-verification-otp", { email: coded, type: "sign-in" });
  const [otp] = /^\d{6}$/m.exec((await mailTo(coded)).text);
  await byCode.request("/sign-in/email-otp", { email: coded, otp });
  expect((await byCode.session()).user.email).toBe(coded);
});

test("an invitation is mailed to the invited person, who can accept it", async () => {
  const { site, mailTo } = await open((hooks) => ({
    plugins: [
      organization({
        requireEmailVerificationOnInvitation: false,
        sendInvitationEmail: (mail) => hooks.sendInvitationEmail({ ...mail, url: `${ORIGIN}/join/${mail.id}` }),
      }),
    ],
  }));
  const [owner, guest] = [await site.signUp(), await site.signUp()];
  const { body } = await owner.request("/organization/create", { name: "Acme", slug: crypto.randomUUID() });
  await owner.request("/organization/invite-member", { email: guest.email, role: "member", organizationId: body.id });
  const mail = await mailTo(guest.email);
  expect(mail.text).toContain("join the organization “Acme” on Shop");
  const invitationId = linkIn(mail).split("/").at(-1);
  expect((await guest.request("/organization/accept-invitation", { invitationId })).status).toBe(200);
  await expect(site.hooks.sendInvitationEmail({ email: guest.email })).rejects.toThrow("needs the url");
});
