"""Processor time and peak memory of checking and importing a list: python benchmarks/lists.py [ROWS ...]

Each figure is a whole process's, from start to exit. The smallest list shows what starting costs.
"""

import os
import re
import secrets
import subprocess
import sys
import tempfile
from pathlib import Path

import httpx

from app.tabular import limits

COMMAND = str(Path(sys.executable).with_name("sealedlot"))
EXPECT = ["--ratio", "1:1", "--block-sizes", "4"]
DESIGN = {
    "id": "large",
    "arms": [{"code": "T"}, {"code": "C"}],
    "sites": [{"code": "AAA"}, {"code": "BBB"}],
    "method": {"kind": "imported"},
}


def cost(process: subprocess.Popen) -> str:
    _, status, used = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    peak = used.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return f"{used.ru_utime + used.ru_stime:5.1f} s {peak:4.0f} MiB"


def check(path: Path) -> str:
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen([COMMAND, "check", path, *EXPECT], **quiet)
    return f"check {cost(process)} (exit {process.returncode})"


def upload(path: Path) -> str:
    """To a new server on SQLite, keeping each slot's code."""
    token, home = secrets.token_hex(), tempfile.mkdtemp(dir=path.parent)
    settings = {"SEALEDLOT_HOME": home, "SEALEDLOT_ADMIN_TOKEN": token}
    piped = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    server = subprocess.Popen([COMMAND, "serve", "--port", "0"], env=settings, **piped)
    try:
        url = next(found[1] for line in server.stdout if (found := re.search(r"serving at (\S+)", line)))
        status = send(path, url, token)
    finally:
        server.terminate()
    return f"import {cost(server)} (HTTP {status})"


def send(path: Path, url: str, token: str) -> int:
    transport = httpx.HTTPTransport(retries=6)
    with (
        httpx.Client(base_url=f"{url}/v1", timeout=600, transport=transport) as http,
        path.open("rb") as file,
    ):
        http.headers["Authorization"] = f"Bearer {token}"
        principal = {"name": "statistician", "grants": [{"role": "statistician"}]}
        http.headers["Authorization"] = f"Bearer {http.post('/principals', json=principal).json()['token']}"
        http.post("/trials", json=DESIGN).raise_for_status()
        return http.put("/trials/large/list?code_column=code", content=file).status_code


def measure(what: str, path: Path) -> None:
    print(f"{what:22} {path.stat().st_size / 2**20:5.1f} MiB  {check(path)}  {upload(path)}", flush=True)


def main(counts: list[int]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        for path in (Path(folder, "list.csv"), Path(folder, "list.xlsx")):
            for count in counts:
                flags = ["--sites", "AAA,BBB", "--subjects", str(count // 2), *EXPECT, "--seed", "1"]
                subprocess.run([COMMAND, "schema", *flags, "-o", path], check=True, capture_output=True)
                measure(f"{path.suffix[1:]}, {count:,} rows", path)
        path = Path(folder, "past.csv")
        path.write_bytes(b"code,site,arm\n" + b"1,AAA,T\n" * limits.MAX_ROWS)
        measure("one row too many", path)
        os.truncate(path, limits.MAX_BYTES + 1)
        measure("one byte too many", path)


if __name__ == "__main__":
    main([int(count) for count in sys.argv[1:]] or [8, 100_000, 1_000_000])
