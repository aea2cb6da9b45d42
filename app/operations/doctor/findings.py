"""What the doctor found. No text here may hold an arm, a kit, a note or a secret."""

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from app.core.errors import DataDamaged
from app.core.text import listed, quoted

MOST_OF_A_KIND = 10

ALTERED = (
    "The database was changed from outside. Stop the service, keep a copy of the database as evidence, "
    "restore the newest backup that passes doctor, and run `sealedlot recover`."
)


@dataclass(frozen=True)
class Finding:
    check: str
    where: str
    problem: str
    advice: str


@dataclass
class Report:
    findings: list[Finding] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    _kinds: Counter[tuple[str, str]] = field(default_factory=Counter)

    def add(self, check: str, where: str, problem: str, advice: str = ALTERED) -> None:
        self._kinds[check, where] += 1
        if self._kinds[check, where] <= MOST_OF_A_KIND:
            self.findings.append(Finding(check, where, problem, advice))
        else:
            self.counts["findings_left_out"] += 1

    def compare(
        self, check: str, where: str, what: str, logged: Mapping[Any, Any], stored: Mapping[Any, Any]
    ) -> None:
        """Names the keys that differ, and never their values."""
        for fault, keys in (
            ("In the log and not in the database", logged.keys() - stored.keys()),
            ("In the database and not in the log", stored.keys() - logged.keys()),
            ("Not as the log says", {key for key in logged.keys() & stored if logged[key] != stored[key]}),
        ):
            if keys:
                self.add(check, where, f"{fault}: {what} {listed(map(quoted, sorted(keys)))}.")

    @contextmanager
    def checking(self, check: str, where: str) -> Iterator[None]:
        """Damage that ends one check is a finding, and the other checks go on."""
        try:
            yield
        except DataDamaged as damage:
            self.add(check, where, f"{damage} The check ended there.")
