"""A gate that decides on sign-ups, and a receiver that hears of them afterwards."""

import os
from typing import NotRequired, TypedDict, cast

from flask import Flask, abort, request
from standardwebhooks import Webhook, WebhookVerificationError

BLOCKED_DOMAIN = "@blocked.example"


class User(TypedDict):
    id: str | int
    email: NotRequired[str | None]
    metadata: NotRequired[dict[str, object] | None]


class Payload(TypedDict):
    user: User


class Event(TypedDict):
    id: str
    type: str
    payload: Payload
    test: NotRequired[bool]


webhook = Webhook(os.environ["WEBHOOK_SECRET"])
app = Flask(__name__)
app.config["MAX_CONTENT_LENGTH"] = 1024 * 1024

# In memory only to keep the example short. Store the id in the transaction that does the work.
handled_ids: set[str] = set()


def verified_event() -> Event:
    """Answer 401 unless the signature fits the bytes as they arrived."""
    try:
        return cast(Event, webhook.verify(request.get_data(), dict(request.headers)))
    except WebhookVerificationError:
        abort(401)


@app.post("/gate")
def gate() -> dict[str, object]:
    """BEFORE: decide, with no side effects, since the sign-up may still fail."""
    event = verified_event()
    if event["type"] != "before_user_create":
        # The end user reads `reason`. The dashboard shows `misconfigured` to you.
        return {
            "is_allowed": False,
            "reason": "Please try again later.",
            "misconfigured": f"The gate has no code for {event['type']}.",
        }
    user = event["payload"]["user"]
    if (user.get("email") or "").lower().endswith(BLOCKED_DOMAIN):
        return {"is_allowed": False, "reason": "Use another email address."}
    # A mutation replaces the whole field, so keep what it already holds.
    metadata = {**(user.get("metadata") or {}), "plan": "trial"}
    return {"is_allowed": True, "mutations": {"metadata": metadata}}


@app.post("/events")
def receive() -> tuple[str, int]:
    """AFTER: act on what was committed. An event may arrive more than once."""
    event = verified_event()
    is_new = event["id"] not in handled_ids and not event.get("test")
    if event["type"] == "after_user_create" and is_new:
        handled_ids.add(event["id"])
        print(f"Welcome, {event['payload']['user']['id']}", flush=True)
    return "", 204
