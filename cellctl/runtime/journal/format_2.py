"""The controller's state as editions 2 to 5 stored it, brought into its present shape when it is read."""

from cellctl.runtime.journal.format_1 import Json


def with_two_modes(stored: Json) -> Json:
    """They had further modes within a recovery and after it. Each is one of today's two."""
    ledger = stored["state"]["ledger"]
    job = ledger.get("commitment")
    if "mode" in (ledger.get("recovery") or ()):
        return stored

    def upgraded(holder: Json) -> Json:
        old = holder.get("recovery")
        if ledger.get("was_full") and (old or holder.get("credits")):  # Only backoff has either.
            return holder | {"recovery": {"mode": "clearing", "full_s": ledger["owed_at_s"]}}
        mode = "clearing" if old and old.get("returned_s") is None else "on_plan"
        return holder | {"recovery": {"mode": mode, "full_s": old and old["full_s"]}}

    ledger = upgraded(ledger) | {"commitment": job and upgraded(job)}
    return stored | {"state": stored["state"] | {"ledger": ledger}}
