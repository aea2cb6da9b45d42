"""Whatever is amended, restored and recovered, nothing is dealt twice and everything handed in is found."""

from random import Random

import pytest

from app.operations.recovery import recover
from tests.promises.disasters import SETUPS, Disasters


@pytest.mark.parametrize("setup", SETUPS)
@pytest.mark.engine_free
def test_any_order_of_amendments_restores_and_recoveries(operator, setup):
    Disasters(operator, setup, Random(f"{setup} {operator.service.on_postgres}")).play(rounds=2)


@pytest.mark.parametrize(
    ("skipped", "result", "complaint"), [("replace_lists", 0, "dealt again"), ("_losses", [], "given twice")]
)
@pytest.mark.parametrize("database_url", [None])
def test_a_careless_recovery_is_caught(operator, monkeypatch, skipped, result, complaint):
    monkeypatch.setattr(recover, skipped, lambda *_: result)
    with pytest.raises(AssertionError, match=complaint):
        Disasters(operator, "blocks", Random(1)).play(rounds=4)
