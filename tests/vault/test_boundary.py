"""Only the vault can decrypt a list or read a seed. Each way round it is tried here, and must be caught."""

import shutil
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest

from app.storage.keyring import Address
from app.trials.trial import load_trial
from tests.support.client import ok
from tests.support.designs import design

ROOT = Path(__file__).parents[2]
TOOLS = Path(sys.executable).parent


@pytest.fixture
def project(tmp_path):
    """A copy of the source, to which a test adds a module that breaks the rule."""
    shutil.copytree(ROOT / "app", tmp_path / "app", ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    return tmp_path


def complaints(project, source, tool, *arguments):
    (project / "app/reports/peek.py").write_text(source)
    done = subprocess.run([TOOLS / tool, *arguments], cwd=project, capture_output=True, text=True)
    assert done.returncode == 1, done.stdout + done.stderr
    return " ".join(done.stdout.split())


def test_no_other_module_may_import_a_door_of_the_vault(project):
    open_to_all = {"__init__", "documents", "periods", "positions", "tables"}
    doors = sorted({path.stem for path in (ROOT / "app/vault").glob("*.py")} - open_to_all)
    source = "".join(f"import app.vault.{door}\n" for door in doors)
    output = complaints(project, source, "lint-imports", "--no-cache")
    for door in doors:
        assert f"app.reports.peek -> app.vault.{door} " in output


def test_no_other_module_may_reach_into_the_keyring_or_make_a_cipher(project):
    source = (
        "from cryptography.hazmat.primitives.ciphers.aead import AESGCM\n"
        "def peek(tx):\n"
        "    return AESGCM(tx.keyring._unwrap(tx.connection, 'trial/demo'))\n"
    )
    output = complaints(project, source, "ruff", "check", "--no-cache", "app/reports/peek.py")
    assert "Only app/vault/cipher.py encrypts" in output
    assert "Private member accessed: `_unwrap`" in output


@pytest.mark.parametrize(
    ("table", "kind", "parts"), [("pages", "page", ("list", "first")), ("documents", "document", ("id",))]
)
def test_the_keyring_opens_no_page_and_no_document(sqlite, table, kind, parts):
    sqlite.trial()
    row = sqlite.sql(f"SELECT * FROM {table}")[0]
    with sqlite.store.read() as tx:
        edition = [load_trial(tx, "demo").edition] if kind == "page" else []
        address = Address.in_trial("demo", kind, *edition, *(row[part] for part in parts))
        with pytest.raises(ValueError, match="not a valid Purpose"):
            tx.decrypt(row["sealed"], address)


def test_a_trial_holds_no_seed_even_as_a_draft(sqlite):
    ok(sqlite.designer.post("/v1/trials", design(mode="test", seed="a chosen seed")))
    with sqlite.store.read() as tx:
        trial = load_trial(tx, "demo")
    assert trial.design.seed is None
    assert not any("cipher" in field.name for field in fields(trial))
