"""What an admin needs beside a list of accounts. All of it can be read in the service log too."""

from dataclasses import dataclass
from typing import Literal

from app.access.tables import logins
from app.audit.log import trial_logs
from app.core.context import Call
from app.core.permissions import Action
from app.core.text import fold

Kind = Literal["system", "invited", "expired", "person"]


@dataclass(frozen=True)
class Directory:
    trials: list[str]
    _kinds: dict[str, Kind]

    def kind(self, name: str) -> Kind:
        """An account that was never invited has a token and no sign-in, and counts as a system."""
        return self._kinds.get(fold(name), "system")


def directory(call: Call) -> Directory:
    call.caller.permit(Action.MANAGE_PRINCIPALS)
    with call.store.read() as tx:
        kinds: dict[str, Kind] = {}
        for login in tx.find(logins):
            waiting = (login["invited_until"] or "") > tx.now()
            kinds[login["key"]] = "person" if login["sealed"] else "invited" if waiting else "expired"
        return Directory([name.removeprefix("trial/") for name in trial_logs(tx)], kinds)
