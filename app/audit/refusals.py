"""Every refusal of a known caller is an entry: who, at what and the code, and never the call's values."""

import time
from dataclasses import dataclass, field

from app.audit.log import Log
from app.core.context import Call
from app.core.errors import (
    Forbidden,
    LogRolledBack,
    NotFound,
    OutcomeUnknown,
    Overloaded,
    RateLimited,
    Refusal,
)
from app.core.permissions import Action, Caller
from app.proof.events import SERVICE_LOG, trial_log
from app.proof.events.logs import CallRefused
from app.storage.store import Store

# How many refusals a principal may add to the logs.
BURST = 200
SECONDS_EACH = 1.0
LOGGING_SECONDS = 8.0


@dataclass
class Allowance:
    """A token bucket, one for each principal in each process."""

    left: float = BURST
    at: float = field(default_factory=time.monotonic)
    throttled: bool = False

    def take(self) -> bool:
        now = time.monotonic()
        self.left = min(BURST, self.left + (now - self.at) / SECONDS_EACH)
        self.at = now
        if self.left == BURST:
            self.throttled = False
        if self.left < 1:
            return False
        self.left -= 1
        return True


@dataclass(frozen=True)
class _Refused:
    caller: Caller
    action: Action
    refusal: Refusal

    def role(self, trial_id: str | None) -> str:
        held = [g.role for g in self.caller.grants if trial_id is None or g.reaches(trial_id)]
        return next((role for role in held if role in self.action.roles), held[0] if held else "none")


async def record_refusal(call: Call, action: Action, trial_id: str | None, refusal: Refusal) -> Refusal:
    """Log it, and return the refusal to answer with."""
    if isinstance(refusal, OutcomeUnknown | Overloaded | LogRolledBack):
        return refusal
    allowance = call.store.allowances.setdefault(call.caller.name, Allowance())
    if not allowance.take():
        refusal = RateLimited("Too many of your calls were refused, and so was this one.")
        if allowance.throttled:
            return refusal
        # The flood's start is logged, once.
        allowance.throttled = True
    try:
        refused = _Refused(call.caller, action, refusal)
        return (await call.store.batched(_commit, trial_id or "", refused, LOGGING_SECONDS)).refusal
    except Refusal:
        # The log cannot be written. The call stays refused, and its own cause is the more useful one.
        return refusal


def _commit(store: Store, trial_id: str, batch: list[_Refused]) -> list[_Refused]:
    with store.write() as tx:
        try:
            log = Log(tx, trial_log(trial_id) if trial_id else SERVICE_LOG)
        except NotFound as missing:
            log, trial_id = Log(tx, SERVICE_LOG), ""
            batch = [
                _Refused(r.caller, r.action, missing) if isinstance(r.refusal, Forbidden) else r
                for r in batch
            ]
        for refused in batch:
            event = CallRefused(action=refused.action.logged_as, code=refused.refusal.code)
            log.append(event, refused.caller.actor(refused.role(trial_id or None)))
        log.save()
    return batch
