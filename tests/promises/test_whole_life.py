"""Whatever happens to a trial, the service answers as a plain model does, and the proofs verify."""

import sys
from random import Random

import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import initialize, run_state_machine_as_test

from tests.promises.machine import SETUPS, Life
from tests.support.designs import LIST_METHODS, MINIMIZATION

METHODS = [*LIST_METHODS, MINIMIZATION]
STEPS = [
    *["enroll"] * 4, *["correct"] * 4, *["repeat", "outside", "switch"] * 2, "check", "look_up", "move",
    "add_site", "add_level", "extend", "set_caps", "unblind", "redact", "replace", "supply",
    "fill_the_last_place", "free_an_id",
]  # fmt: skip
KIT_STEPS = [
    "ship",
    "ship",
    "transfer",
    "mark",
    "replace",
    "take_back",
    *["dispense", "order", "receive"] * 2,
]
CHANGES = {"add_site", "add_level", "extend", "set_caps", "correct", "outside", "unblind", "redact", "switch"}
GATES = {"trial_not_open", "site_inactive", "cap_reached", "stratum_exhausted", "participant_conflict"}


class AnyLife(Life):
    @initialize(
        method=st.sampled_from(METHODS),
        setup=st.sampled_from(list(SETUPS)[::-1]),
        dice=st.randoms(use_true_random=True),
    )
    def seal(self, method, setup, dice):
        self.begin(method, setup, dice)

    def teardown(self):
        if hasattr(self, "model") and sys.exc_info()[0] is None:
            self.finish()


def test_any_sequence_of_calls_is_answered_as_the_model_predicts(service):
    # Each attempt seals a new trial, so shrinking would take minutes.
    bounds = settings(
        max_examples=5,
        stateful_step_count=30,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(lambda: AnyLife(service), settings=bounds)


@pytest.mark.parametrize("setup", SETUPS)
@pytest.mark.engine_free
def test_every_method_lives_through_every_kind_of_call(service, setup):
    """Hypothesis leaves rules and designs out at random. These shuffles of the same rules leave none out."""
    seen = set()
    for method in METHODS:
        life, dice = Life(service), Random(f"{setup} {method['kind']} {service.on_postgres}")
        life.begin(method, setup, dice)
        steps = STEPS + KIT_STEPS * life.model.has_kits
        for name in dice.sample(steps, len(steps)):
            if {"repeat": life.model.people, "receive": life.model.orders}.get(name, True):
                getattr(life, name)(dice)
        life.finish()
        seen |= life.seen
    succeeded = {name for name, answer in seen if isinstance(answer, int)}
    assert succeeded >= CHANGES | (
        {"ship", "mark", "replace", "dispense", "receive"} if life.model.has_kits else set()
    )
    gates = {"kits_unavailable"} if life.model.has_kits else GATES
    assert {answer for name, answer in seen if name == "enroll"} >= {200, 201, *gates}
