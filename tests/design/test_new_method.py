"""A method is one file. Dropped into a copy of the package, it works everywhere."""

import inspect
import shutil
import sys

import pytest

from app.design.methods import METHODS
from tests.support.client import ok
from tests.support.console import signed_in
from tests.support.service import ROOT

ALTERNATION = """
from typing import Literal

from app.design.methods.base import FormField
from app.design.methods.sequential import SequentialMethod


class Runs(SequentialMethod):
    kind: Literal["runs"]
    length: int

    label = "Runs of one arm"
    hint = "Not random at all."
    in_words = "runs of one arm"
    form_fields = (FormField("length", "Length of a run"),)

    def weights(self, counts, ratio):
        return (0, 1) if sum(counts) // self.length % 2 else (1, 0)

    def details(self):
        return f"A run had {self.length} slots."

    def imbalance_limit(self, total):
        return self.length

    def warnings(self, setting):
        yield "Anyone can guess this."
"""


def test_a_method_in_a_file_of_its_own_is_sealed_warned_of_offered_and_reported(tmp_path, spawn):
    for folder in ("app", "migrations"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "app/design/methods/runs.py").write_text(ALTERNATION)
    service = spawn(command=(sys.executable, "-c", "from app.cli.main import main; main()"), cwd=tmp_path)

    trial = service.draft(method={"kind": "runs", "length": 2})
    assert ok(trial.statistician.get())["warnings"] == ["Anyone can guess this."]
    form = signed_in(trial.statistician).get("~/design").text
    assert "Runs of one arm" in form
    assert "Length of a run" in form
    trial.seal()
    assert [trial.enroll(f"P{number}")["arm"]["code"] for number in range(4)] == ["T", "T", "C", "C"]
    assert "A run had 2 slots." in trial.statistician.get("/reports/methods", version="final").text


@pytest.mark.parametrize("method", METHODS.values())
def test_every_method_describes_itself(method):
    assert not inspect.isabstract(method)
    assert method.label and method.hint and method.in_words
    assert {field.name for field in method.form_fields} == set(method.model_fields) - {"kind"}
