"""Time and peak memory of the table reader: python benchmarks/reading.py [ROWS ...]"""

import csv
import io
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from app.tabular.reading import Column, read_file, read_table
from app.tabular.writing import table_chunks

COLUMNS = [Column("arm", ("arm",), "--arm-column"), Column("site", ("site",), "--site-column")]


def write(path: Path, count: int) -> None:
    rows = ([f"K{n:07}", n // 4, "Zürich" if n % 3 else "Leeds", "AB"[n % 2]] for n in range(count))
    with path.open("wb") as file:
        file.writelines(table_chunks(path.suffix[1:], ["code", "block", "site", "arm"], rows, "List"))


def measure(path: Path) -> None:
    """Runs in a process of its own, so that the peak is this file's."""
    start = time.process_time()
    data = read_file(path)
    count = sum(1 for _ in read_table(data, COLUMNS).rows)
    seconds = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    line = f"{path.suffix[1:]:4} {count:>9,} rows {len(data) / 2**20:5.1f} MiB"
    line += f" {seconds:5.1f} s, peak {peak:.0f} MiB"
    if path.suffix == ".csv":
        start = time.process_time()
        sum(1 for _ in csv.reader(io.TextIOWrapper(io.BytesIO(data), "utf-8")))
        line += f", {seconds / (time.process_time() - start):.0f} times a bare csv.reader"
    print(line)


def main(counts: list[int]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        for path in (Path(folder, "list.csv"), Path(folder, "list.xlsx")):
            for count in counts:
                write(path, count)
                subprocess.run([sys.executable, __file__, "--measure", path], check=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        measure(Path(sys.argv[2]))
    else:
        main([int(count) for count in sys.argv[1:]] or [100_000, 1_000_000])
