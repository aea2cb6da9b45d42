"""How large a table may be."""

from app.core.errors import UnusableInput

MAX_BYTES = 2**28
MAX_ROWS = 2_000_000
MAX_COLUMNS = 1_000
MAX_CELLS = 50_000_000
MAX_CELL_TEXT = 2**17
MAX_ROW_TEXT = 2**18
MAX_UNPACKED = 2**30
SHEET_ROWS = 1_048_576  # Excel's own limit
MAX_SHEETS = 100
MAX_PARTS = 10_000
MAX_SHARED_TEXTS = 5_000_000
MAX_SHARED_BYTES = 2**28


class PastLimit(UnusableInput):
    """The file may be sound, but is larger than a stated limit."""

    def __init__(self, limit: int, unit: str) -> None:
        super().__init__(f"The file is past the limit of {limit:,} {unit}.")
