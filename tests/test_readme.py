"""The manual's examples, run as they are printed."""

import json
import os
import re
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

from tests.support.service import COMMAND, ROOT, environment, wait_for

BIN = Path(COMMAND).parent
PAGES = ["running-a-trial", "auditing", "kits", "what-to-do"]
FIRST_KIT = """"$(sealedlot lookup drug --number AAA01 | awk '$1 == "kit" {print $2}')" """


def examples(page, language="sh"):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.MULTILINE | re.DOTALL)


@pytest.fixture
def paste(tmp_path, need):
    """Runs lines in one shell, which stops at the first that fails."""
    need(shutil.which("curl"), "curl")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")

    def paste(lines):
        ran = subprocess.run(
            ["bash", "-euo", "pipefail", "-c", lines],
            env=environment() | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"},
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
        assert ran.returncode == 0, ran.stdout + ran.stderr
        return ran.stdout

    return paste


@pytest.fixture
def demo(tmp_path, need):
    """What `make demo` prints. It uses the tests' own installation and a free port."""
    need(shutil.which("make"), "make")
    output = tmp_path / "printed"
    with output.open("w") as file:
        make = subprocess.Popen(
            ["make", "demo", "PORT=0", f"BIN={BIN}", "--assume-old=.venv/serving"],
            env=environment(home=tmp_path / "home"),
            cwd=ROOT,
            stdout=file,
            stderr=file,
            start_new_session=True,
        )
    try:
        wait_for(lambda: "serving at" in output.read_text() or make.poll() is not None)
        assert make.poll() is None, output.read_text()
        yield output.read_text()
    finally:
        if make.poll() is None:
            os.killpg(make.pid, signal.SIGTERM)
        make.wait(60)


def test_the_first_screen_leads_to_an_enrollment(demo, paste):
    assert examples("README.md")[0].startswith("make demo ")
    enroll, repeat, export, verify = re.findall(r"^# .*\n(.+)", demo, re.MULTILINE)

    reply = json.loads(paste(enroll))
    shown = json.loads(examples("README.md", "json")[0])
    varying = {name: reply[name] for name in ("participant", "enrolled_at", "receipt")}
    assert reply == shown | varying
    assert json.loads(paste(repeat)) == reply
    assert paste(f"{export}\n{verify}").startswith("VERIFIED: trial/demo")


def test_the_walk_and_the_pages_that_continue_it_run(spawn, paste):
    _, serve, *walk = examples("README.md")
    assert serve == "sealedlot serve\n"
    service = spawn(admin_token=None)
    token = re.search(r"shown this once:\n(\S+)", service.output)[1]
    lines = "".join([*walk, *(block for page in PAGES for block in examples(f"docs/{page}.md"))])
    assert lines.count("http://") == 1, "every example must go through SEALEDLOT_URL"
    assert "SEALEDLOT_URL=http://127.0.0.1:8000\n" in lines

    lines = lines.replace("http://127.0.0.1:8000", service.url).replace("paste-the-token-here", token)
    printed = paste(lines.replace("paste-the-kit-here", FIRST_KIT))

    assert '"number":"AAA02"' in printed
    assert len(re.findall(r"VERIFIED: trial/two-sites \(\d+ entries, 2 enrollments\)", printed)) == 2
    assert "The envelopes of 2 enrollments were fixed beforehand" in printed
    assert "VERIFIED: trial/blinded" in printed
