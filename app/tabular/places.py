"""Says where in a table something was, without saying what."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from app.core.text import counted, listed
from app.tabular.table import letter

_RUNS_SHOWN = 12


@dataclass
class Places:
    """Row numbers and columns for one sentence, in bounded memory."""

    count: int = 0
    runs: list[list[int]] = field(default_factory=list)
    columns: set[int] = field(default_factory=set)

    def add(self, number: int, columns: Iterable[int] = ()) -> None:
        self.count += 1
        self.columns.update(columns)
        if self.runs and self.runs[-1][1] == number - 1:
            self.runs[-1][1] = number
        elif len(self.runs) < _RUNS_SHOWN:
            self.runs.append([number, number])

    def __str__(self) -> str:
        rows = ", ".join(str(first) if first == last else f"{first} to {last}" for first, last in self.runs)
        if more := self.count - sum(last - first + 1 for first, last in self.runs):
            rows += f" and {counted(more, 'other')}"
        letters = listed(map(letter, sorted(self.columns)))
        within = f" (column{'s' * (len(self.columns) > 1)} {letters})" if letters else ""
        return f"row{'s' * (self.count > 1)} {rows}{within}"
