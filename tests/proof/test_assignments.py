"""A server that holds the key cannot cheat by optional arms, twins, stages or episodes."""

import pytest

from app.design.design import Design
from app.design.methods.base import SlotArm
from app.enrollment import admission
from app.enrollment.enroll import EnrollmentBatch
from app.proof.signing import BadProof
from app.vault.envelopes import Vault
from tests.support.designs import OPTIONAL, SECOND


def assert_release_fails(trial, said):
    with pytest.raises(BadProof, match=said):
        trial.verify_release(trial.release())


def test_an_excluded_arm_fails(sqlite, monkeypatch):
    trial = sqlite.trial(**OPTIONAL)
    real = Vault.open_next
    monkeypatch.setattr(Vault, "open_next", lambda *where: real(*where)._replace(given=SlotArm("D")))
    trial.enroll("P1", excluded_arms=["D"])
    assert_release_fails(trial, "not given what its envelope held")


def test_an_offer_that_was_narrowed_fails(sqlite, monkeypatch):
    trial = sqlite.trial(**OPTIONAL)
    monkeypatch.setattr(Design, "arms_on_offer", lambda *_: ("C", "T"))
    trial.enroll("P1")
    assert_release_fails(trial, "not drawn among the arms")


def test_a_twin_with_another_arm_fails(sqlite, monkeypatch):
    trial = sqlite.trial(same_arm_groups=True)
    other = SlotArm("T" if trial.enroll("P1")["arm"]["code"] == "C" else "C")
    real = EnrollmentBatch._outcome
    monkeypatch.setattr(EnrollmentBatch, "_outcome", lambda self, new, _: real(self, new, other))
    trial.enroll("P2", same_as="P1")
    assert_release_fails(trial, "not given the arm of its group")


@pytest.mark.parametrize(
    ("call", "said"),
    [
        ({"participant": "P2", "stratum": {}, "randomization": "second"}, "no earlier assignment in 'main'"),
        ({"participant": "P1", "episode": 3}, "lacks the one before"),
        ({"participant": "P1", "episode": 2}, "outside the design's window"),
    ],
)
def test_an_assignment_out_of_turn_fails(sqlite, monkeypatch, call, said):
    second = SECOND | {"after": {"randomization": "main"}}
    trial = sqlite.trial(randomizations=[second], episodes={"max": 3, "min_days": 7})
    trial.enroll("P1")
    monkeypatch.setattr(admission, "require_turn", lambda *_: None)
    trial.enroll(**call)
    assert_release_fails(trial, said)
