"""A million slots beside R's r-sort recipe, then `sealedlot schema` writing them in each format.

    python benchmarks/generate.py [FORMAT...]

Times are CPU seconds, which leave out waiting for a busy machine. It exits 1 if a target is missed.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
import timeit
from pathlib import Path

from app.cli.design_flags import from_flags
from app.cli.schema import FORMATS
from app.planning.schema.schema import draw_lists

SLOTS, REPEATS = 1_000_000, 7
TIMES_FASTER, MEGABYTES = 3, 300
# `recipe` is r-sort step by step in base R, with one sort for all blocks and no loop; the target is set
# against it. `tuned` gives the same arms with no data frame and no text. R's start is not timed.
R_SORT = """
recipe <- function(n, size) {
  set.seed(42)
  rows <- data.frame(block = rep(seq_len(ceiling(n / size)), each = size))
  rows$value <- runif(nrow(rows))
  rows$rank[order(rows$block, rows$value)] <- rep_len(seq_len(size), nrow(rows))
  ifelse(rows$rank %% 2 == 1, "T", "C")
}
tuned <- function(n, size) {
  set.seed(42)
  block <- rep(seq_len(ceiling(n / size)), each = size)
  arm <- integer(length(block))
  arm[order(block, runif(length(block)))] <- 1:2
  arm
}
given <- as.integer(commandArgs(TRUE))
stopifnot(identical(recipe(600, given[2]), c("T", "C")[tuned(600, given[2])]))
for (way in c(recipe, tuned))
  cat(min(replicate(given[3], sum(system.time(way(given[1], given[2]))[c("user.self", "sys.self")]))), "")
"""


def seconds_in_r(size: int) -> list[float]:
    printed = subprocess.check_output(["Rscript", "-e", R_SORT, *map(str, (SLOTS, size, REPEATS))])
    return [float(seconds) for seconds in printed.split()]


def seconds_here(sizes: str) -> float:
    design = from_flags("AAA", SLOTS, sizes, "T,C", None, None)
    timer = timeit.Timer(lambda: draw_lists(design, "42"), timer=time.process_time)
    return min(timer.repeat(REPEATS, number=1))


def generating() -> bool:
    """The recipe has one block size, so mixed sizes are set against their mean."""
    print(f"{'blocks':8}{'ours s':>10}{'r-sort s':>10}{'ratio':>8}{'tuned s':>10}{'ratio':>8}")
    ratios = []
    for sizes, size in (("4", 4), ("6", 6), ("12", 12), ("4,6,8", 6)):
        (recipe, tuned), ours = seconds_in_r(size), seconds_here(sizes)
        ratios.append(recipe / ours)
        print(f"{sizes:8}{ours:10.4f}{recipe:10.3f}{recipe / ours:8.1f}{tuned:10.3f}{tuned / ours:8.1f}")
    return min(ratios) >= TIMES_FASTER


def write(format: str) -> tuple[float, float]:
    """The whole command's CPU seconds and peak megabytes."""
    command = str(Path(sys.executable).with_name("sealedlot"))
    flags = f"schema --sites AAA --subjects {SLOTS} --block-sizes 4 --seed 42 --format {format}".split()
    with tempfile.TemporaryDirectory() as folder:
        child = subprocess.Popen([command, *flags, "-o", Path(folder, "out")], stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"Writing {format} failed.")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def writing(formats: list[str]) -> bool:
    print(f"{'format':8}{'CPU s':>10}{'peak MB':>10}")
    peaks = []
    for format in formats:
        seconds, peak = write(format)
        peaks.append(peak)
        print(f"{format:8}{seconds:10.1f}{peak:10.0f}", flush=True)
    return max(peaks) < MEGABYTES


if __name__ == "__main__":
    if not shutil.which("Rscript"):
        sys.exit("This needs R. On Debian: apt-get install r-base-core")
    # Writing goes first: a child's peak memory counts its parent's at the fork.
    met = [writing(sys.argv[1:] or list(FORMATS)), generating()]
    sys.exit(0 if all(met) else 1)
