"""A server that holds the key cannot use periods to cheat."""

import json

import pytest

from app.proof.signing import BadProof
from app.trials import fingerprints, proposals
from app.vault import sealing
from tests.support.client import WHY, ok
from tests.support.designs import blocks
from tests.support.forgery import ZERO, honest

PERIOD = {
    "period": "p1",
    "design": ZERO.hex(),
    "blinding": "open",
    "stratify_by_site": True,
    "allocation": "generated",
}


def announce(server):
    server.log("trial.amended", changes=[], new_period=True)


def retire(server, *names):
    for name in names or ("low", "high"):
        server.log("list.retired", list=name)


def begin(server, cause="leak", **changes):
    server.log("period.sealed", cause=cause, **PERIOD | changes)


def replace_lists(server):
    announce(server)
    retire(server)
    begin(server)
    server.seal("low#p1", period="p1")


def test_an_honest_new_period_verifies_and_is_reported():
    server = honest()
    replace_lists(server)
    server.enroll("P4", "low#p1")
    assert "Lists retired on 2026-01-05, by x" in " ".join(server.verify().notices)


CHEATS = {
    "opens a retired list": (lambda s: (replace_lists(s), s.enroll("P4")), "is retired"),
    "retires after a plain amendment": (
        lambda s: (s.log("trial.amended", changes=[], new_period=False), retire(s)),
        "no recovery or amendment",
    ),
    "retires again on one amendment": (
        lambda s: (replace_lists(s), retire(s, "low#p1")),
        "no recovery or amendment",
    ),
    "retires long after a recovery": (
        lambda s: (s.log("log.recovered", checkpoint=s.checkpoint()), s.enroll("P4"), retire(s)),
        "no recovery or amendment",
    ),
    "retires only the list that it dislikes": (
        lambda s: (announce(s), retire(s, "high"), s.enroll("P4")),
        "before the new period",
    ),
    "keeps an old list live": (lambda s: (announce(s), retire(s, "high"), begin(s)), "is live"),
    "seals a period at will": (begin, "no amendment"),
    "calls a leak a recovery": (lambda s: (announce(s), retire(s), begin(s, "recovery")), "no amendment"),
    "adds a list to an ended period": (lambda s: (replace_lists(s), s.seal("x", "BBB")), "not live"),
    "reopens after an approval": (
        lambda s: (
            s.log("trial.closed"),
            s.log("release.approved", database_locked=True),
            s.log("trial.reopened"),
        ),
        "approved",
    ),
    "abandons a checkpoint at will": (
        lambda s: s.log("checkpoint.abandoned", checkpoint=s.checkpoint()),
        "no recovery",
    ),
}


@pytest.mark.parametrize(("cheat", "reason"), CHEATS.values(), ids=CHEATS)
def test_a_well_signed_cheat_fails(cheat, reason):
    server = honest()
    cheat(server)
    with pytest.raises(BadProof, match=reason):
        server.verify()


def amend(trial, **changes):
    ok(trial.statistician.post("/amendments", WHY | {"changes": changes, "retire_lists": True}))


def test_a_period_whose_lists_do_not_follow_its_design_fails(sqlite, monkeypatch):
    trial = sqlite.trial()
    monkeypatch.setattr(sealing, "slot_values", lambda design, seed, place, slots, _: [b"T"] * slots)
    amend(trial)
    with pytest.raises(BadProof, match="not the one that the design and the seed give"):
        trial.verify_release(trial.release())


def test_a_new_design_that_is_logged_as_a_leak_fails(sqlite, monkeypatch):
    trial = sqlite.trial()
    monkeypatch.setattr(proposals, "needs_new_lists", lambda *_: False)
    amend(trial, method=blocks(2))
    with pytest.raises(BadProof, match="no amendment says so"):
        trial.verify_release(trial.release())


def test_a_period_that_is_left_out_of_the_release_fails(sqlite):
    trial = sqlite.trial()
    amend(trial)
    header, *lines = trial.release()
    assert json.loads(header)["format"] == "sealedlot-release-2"
    without = json.dumps(json.loads(header) | {"periods": {}}).encode()
    with pytest.raises(BadProof, match="leaves out a period"):
        trial.verify_release([without, *lines])
    with pytest.raises(BadProof, match="leaves out slots"):
        trial.verify_release([header, *(line for line in lines if b"#p" not in line)])


def test_a_code_that_is_repeated_within_a_site_fails(sqlite, monkeypatch):
    trial = sqlite.draft(method={"kind": "imported"}, slots_per_stratum=None, factors=None)
    file = {"content": "site,arm,code\nAAA,T,X1\n", "code_column": "code"}
    ok(trial.statistician.request("PUT", "/list", **file))
    monkeypatch.setattr(fingerprints.Fingerprint, "repeated_among", lambda *_: [])
    ok(trial.seal().statistician.post("/list", reason="again", **file))
    with pytest.raises(BadProof, match="repeats a code within its site"):
        trial.verify_release(trial.release())
