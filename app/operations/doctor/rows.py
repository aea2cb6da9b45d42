"""Each authenticated row, on its own."""

from sqlalchemy import select

from app.core.text import quoted
from app.operations.all_tables import metadata
from app.operations.doctor.findings import Report
from app.operations.doctor.snapshot import Snapshot

# What may name a row. Other keys hold a participant's id or a credential.
SHOWN = ("trial", "id", "name", "key", "place", "site", "seq", "ordinal")


def check_rows(report: Report, snapshot: Snapshot) -> None:
    for table in metadata.tables.values():
        if "mac" not in table.c:
            continue
        for row in snapshot.stream(select(table)):
            report.counts["rows"] += 1
            if row["mac"] != snapshot.keyring.row_mac(table.name, row):
                names = ", ".join(f"{name} {quoted(row[name])}" for name in SHOWN if name in row)
                report.add("rows", table.name, f"A row was edited, moved or forged: {names}.")
