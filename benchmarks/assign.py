"""Times `sealedlot assign` on 100,000 rows in 40,000 blocks, beside a tenth of that and a plain R recipe.

Run from the project's root: python benchmarks/assign.py
"""

import csv
import os
import random
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

ROWS, BLOCKS = 100_000, 40_000
SEALEDLOT = Path(sys.executable).with_name("sealedlot")

# Two arms at one half, with no checks and a result that depends on the rows' order.
R_RECIPE = """
roster <- read.csv(commandArgs(TRUE)[1]); set.seed(1)
halves <- function(x) rep_len(sample(0:1), length(x))[sample(length(x))]
roster$arm <- ave(roster$id, roster$block, FUN = halves)
write.csv(roster, commandArgs(TRUE)[2], row.names = FALSE)
"""


def write_roster(path: Path, rows: int, blocks: int) -> None:
    order = random.Random(1).sample(range(rows), rows)
    path.write_text("id,block,cluster\n" + "".join(f"{at},b{at % blocks},c{at}\n" for at in order))


def _child_time() -> float:
    spent = os.times()
    return spent.children_user + spent.children_system


def seconds(*command: object) -> float:
    """Processor time from start to exit, which other work on the machine disturbs least. The best of two."""
    times = []
    for _ in range(2):
        start = _child_time()
        subprocess.run([str(part) for part in command], check=True, capture_output=True)
        times.append(_child_time() - start)
    return min(times)


def require_balance(path: Path, rows: int) -> None:
    with path.open(encoding="utf-8-sig", newline="") as file:
        assigned = list(csv.DictReader(file))
    lead: Counter[str] = Counter()
    for row in assigned:
        lead[row["block"]] += {"0": -1, "1": 1}[row["arm"]]
    if len(assigned) != rows or max(map(abs, lead.values())) > 1:
        sys.exit("The assignment is incomplete or unbalanced.")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        roster, out = Path(folder, "roster.csv"), Path(folder, "out.csv")

        def measure(share: int, *flags: str) -> float:
            write_roster(roster, ROWS // share, BLOCKS // share)
            taken = seconds(SEALEDLOT, "assign", roster, "--block-column", "block", "-o", out, *flags)
            require_balance(out, ROWS // share)
            print(f"{ROWS // share:,} rows in {BLOCKS // share:,} blocks", *flags, f"{taken:.2f} s")
            return taken

        tenth = measure(10)
        measure(1, "--cluster-column", "cluster")
        whole = measure(1)
        print(f"Ten times the roster takes {whole / tenth:.1f} times as long.")
        if shutil.which("Rscript"):
            script = Path(folder, "recipe.R")
            script.write_text(R_RECIPE)
            in_r = seconds("Rscript", script, roster, out)
            require_balance(out, ROWS)
            print(f"The plain R recipe: {in_r:.2f} s. assign takes {whole / in_r:.1f} times as long.")


if __name__ == "__main__":
    main()
