"""The built wheel, installed outside the checkout. Its dependencies are the tests' own."""

import subprocess
import sys
from importlib.util import find_spec

import pytest

from tests.support.client import HTTP
from tests.support.service import ROOT


def python(*arguments, cwd):
    ran = subprocess.run([sys.executable, *map(str, arguments)], cwd=cwd, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stdout + ran.stderr
    return ran.stdout


def files_in(folder):
    found = (path for path in folder.rglob("*") if path.is_file() and "__pycache__" not in path.parts)
    return {path.relative_to(folder).as_posix() for path in found}


@pytest.fixture
def installed(tmp_path):
    # An isolated build has to download its backend.
    offline = ["--no-isolation"] if find_spec("hatchling") else []
    python("-m", "build", "--wheel", *offline, "--outdir", tmp_path, ROOT, cwd=tmp_path)
    [wheel] = tmp_path.glob("*.whl")
    target = tmp_path / "installed"
    python("-m", "pip", "install", "--no-deps", "--no-index", "--target", target, wheel, cwd=tmp_path)
    return target


def test_the_wheel_is_whole_and_serves(installed, spawn, run, tmp_path, monkeypatch):
    migrations = {f"_migrations/{name}" for name in files_in(ROOT / "migrations")}
    shipped = files_in(installed / "app")
    assert {"web/reference.html", "_migrations/versions/0001_format_1.py"} <= shipped
    assert shipped == files_in(ROOT / "app") | migrations

    monkeypatch.setenv("PYTHONPATH", str(installed))
    assert python("-c", "import app; print(app.__file__)", cwd=tmp_path).startswith(str(installed))
    service = spawn("--demo", command=[installed / "bin" / "sealedlot"], cwd=tmp_path)

    assert "/v1/trials/{trial_id}/enrollments" in HTTP.get(f"{service.url}/docs").text
    tokens = dict(line.split() for line in service.output.splitlines() if line.startswith("  "))
    enroll = ["enroll", "demo", "P-001", "--site", "AAA", "--stratum", "risk=low"]
    assert "AAA01" in run(*enroll, url=service.url, token=tokens["enroller"]).out
    run("audit", "export", "demo", "-o", "log.jsonl", url=service.url, token=tokens["auditor"])
    assert "1 enrollment)" in python(installed / "bin" / "sealedlot", "verify", "log.jsonl", cwd=tmp_path)
