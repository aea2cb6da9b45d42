"""Steps that many trials' stories share."""

from datetime import UTC, datetime, timedelta

from app.core import clock
from app.operations.doctor.examination import examine
from tests.support.client import WHY


def amend(trial, retire=False, randomization="main", **changes):
    body = {"changes": changes, "retire_lists": retire, "randomization": randomization}
    return trial.statistician.post("/amendments", WHY | body)


def assert_sound(trial):
    """The doctor finds nothing, and the release verifies. It closes the trial."""
    assert examine(trial.service.settings).findings == []
    return trial.verify_release(trial.release())


class Days:
    """Moves the clock of a service in this process."""

    def __init__(self, monkeypatch):
        self._passed = timedelta()
        days = self

        class Later(datetime):
            @classmethod
            def now(cls, zone=UTC):
                return datetime.now(zone) + days._passed

        monkeypatch.setattr(clock, "datetime", Later)

    def go_by(self, count):
        self._passed += timedelta(days=count)
