import pytest

from app.proof.report import report
from app.proof.signing import BadProof, Signer
from app.proof.verifier import AuditorEvidence, BadEntry, Verification
from tests.support.forgery import HIGH, LOW, Forger, honest


def test_an_honest_log_verifies_and_says_what_is_not_proved():
    server = honest()
    full = server.verify(checkpoints=[server.first_checkpoint], receipts=server.receipts)
    assert (full.entries, full.enrollments) == (7, 3)
    assert "3 enrollments were fixed beforehand" in " ".join(full.proved)
    assert "'something.new'" in " ".join(full.notices)
    bare = " ".join(report(Verification(server.export(), AuditorEvidence())).not_proved)
    assert "the key came from the file itself" in bare
    assert "That the lists were fixed beforehand" in bare


def test_a_checkpoint_from_after_the_first_enrollment_does_not_prove_that_lists_came_first():
    server = honest()
    assert "fixed beforehand" not in " ".join(server.verify(checkpoints=[server.checkpoint()]).proved)


@pytest.mark.parametrize(
    ("damage", "first_bad"),
    [
        (lambda lines: [line.replace(b'"P1"', b'"P9"') for line in lines], 4),
        (lambda lines: [line.replace(b"something", b"anything") for line in lines], 7),
        (lambda lines: [line.replace(b"a note", b"no note") for line in lines], 7),
        (lambda lines: lines[:5] + lines[6:], 5),
        (lambda lines: lines[:6], 6),
        (lambda lines: lines[:7] + lines[8:], 7),
        (lambda lines: lines[:6] + lines[5:], 6),
        (lambda lines: lines[:8] + lines[7:], 8),
        (lambda lines: [*lines, lines[-1]], 7),
        (lambda lines: [*lines[:4], lines[5], lines[4], *lines[6:]], 4),
        (lambda lines: [*lines[:5], lines[5][:40]], 5),
        (lambda lines: [*lines[:5], lines[5] + b" ", *lines[6:]], 5),
    ],
)
def test_an_edited_cut_doubled_or_reordered_log_fails_at_its_first_bad_entry(damage, first_bad):
    server = honest()
    with pytest.raises(BadEntry) as failure:
        server.verify(damage(server.export()))
    assert failure.value.seq == first_bad


def reuse_an_envelope(server):
    server.slots["low"].insert(0, server.slots["low"][0])
    server.enroll("P4")
    server.enroll("P5")


def jump_to_a_later_segment(server):
    server.seal("low")
    server.enroll("P4", take=2)


CHEATS = {
    "skips an envelope": (lambda s: s.enroll("P4", take=1), "not the next one"),
    "reuses an envelope": (reuse_an_envelope, "not the next one"),
    "jumps to a later segment": (jump_to_a_later_segment, "not the next one"),
    "uses another stratum's list": (lambda s: s.enroll("P4", "high"), "another stratum's list"),
    "uses another site's list": (lambda s: s.enroll("P4", site="BBB"), "another stratum's list"),
    "seals two lists for a stratum": (lambda s: s.seal("spare"), "second live list"),
    "hides the second list by case": (lambda s: s.seal("spare", "aaa", {"risk": "LOW"}), "second live list"),
    "hides it as a generation": (lambda s: s.seal("spare", generation=1), "second live list"),
    "hides it by a factor": (lambda s: s.seal("spare", stratum=LOW | {"x": "y"}), "factors differ"),
    "hides it without a site": (lambda s: s.seal("spare", site=None), "stratify_by_site"),
    "moves a list": (lambda s: s.seal("low", stratum=HIGH), "another stratum"),
    "enrolls a participant twice": (lambda s: s.enroll(" PE\u03012"), "participant .* occurs twice"),
    "gives a number twice": (lambda s: s.enroll("P4", number="AAA03"), "number .* occurs twice"),
    "enrolls while paused": (lambda s: (s.log("trial.paused"), s.enroll("P4")), "paused"),
    "reopens a closed trial": (
        lambda s: (s.log("trial.closed"), s.log("trial.resumed"), s.enroll("P4")),
        "closed",
    ),
    "corrects an id to another's": (
        lambda s: s.log(
            "enrollment.corrected",
            participant="P1",
            number="AAA03",
            site="AAA",
            kind="participant",
            new_participant="p3",
        ),
        "occurs twice",
    ),
    "seals again": (
        lambda s: s.log(
            "trial.sealed",
            design="00" * 32,
            mode="live",
            blinding="open",
            stratify_by_site=True,
            allocation="list",
        ),
        "second time",
    ),
    "retires a list at will": (lambda s: s.log("list.retired", list="low"), "no recovery"),
    "leaves fields out": (lambda s: s.log("enrollment.assigned", list="low"), "well-formed"),
}


@pytest.mark.parametrize("cheat", CHEATS)
def test_a_well_signed_log_of_a_cheating_server_fails(cheat):
    server = honest()
    act, reason = CHEATS[cheat]
    act(server)
    with pytest.raises(BadEntry, match=reason) as failure:
        server.verify()
    assert failure.value.seq == len(server.lines)


def test_what_was_kept_exposes_a_log_that_was_cut_short_or_rewritten():
    server = honest()
    kept = server.checkpoint()
    server.lines, server.notes = server.lines[:5], []
    assert server.verify().enrollments == 2
    with pytest.raises(BadProof, match="cut short"):
        server.verify(checkpoints=[kept])
    with pytest.raises(BadProof, match="not in the log"):
        server.verify(receipts=server.receipts)
    with pytest.raises(BadProof, match="rewritten"):
        honest().verify(checkpoints=[kept])


def test_another_key_or_a_changed_signature_fails():
    server = honest()
    with pytest.raises(BadProof, match="not signed with this verifier key"):
        Verification(server.export(), AuditorEvidence(Signer(b"x" * 32, "forger").verifier_key))
    with pytest.raises(BadProof, match="signature does not match"):
        server.verify(receipts=[server.receipts[0].replace("P1", "P2", 1)])


def test_a_list_goes_on_at_its_next_head_and_the_late_segment_is_reported():
    server = honest()
    server.seal("low")
    for n in range(4):
        server.enroll(f"Q{n}")
    found = server.verify(checkpoints=[server.first_checkpoint])
    assert "1 segment sealed after the first enrollment: entry 8" in " ".join(found.notices)
    assert "2 enrollments were fixed before the trial began" in " ".join(found.not_proved)


@pytest.mark.parametrize(
    ("by_site", "allocation", "stratum"), [(False, "generated", LOW), (True, "minimization", {})]
)
def test_sites_may_share_a_list_where_the_trial_was_sealed_so(by_site, allocation, stratum):
    server = Forger(by_site, allocation)
    server.seal("low", None, stratum)
    server.enroll("P1")
    server.enroll("P2", site="BBB")
    assert server.verify().enrollments == 2


def test_a_recovery_verifies_and_is_reported():
    server = honest()
    abandoned = server.checkpoint()
    server.lines, server.notes = server.lines[:5], []
    server.log("log.recovered", checkpoint=abandoned)
    where = {"participant": "P3", "number": "AAA05", "site": "AAA", "stratum": {"risk": "low"}}
    server.log("enrollment.recovered", receipt=server.receipts[2], outside=False, outcome="00" * 32, **where)
    server.log("list.retired", list="low")
    server.seal("low#1", generation=1)
    server.enroll("P4", "low#1")
    with pytest.raises(BadProof, match="from before the backup"):
        server.verify(checkpoints=[abandoned])
    with pytest.raises(BadProof, match="rewritten"):
        server.verify(checkpoints=[honest().first_checkpoint])
    found = server.verify(checkpoints=[server.first_checkpoint, abandoned], receipts=server.receipts)
    assert "What became of the history" in " ".join(found.not_proved)
    assert "RECOVERY at entry 6" in " ".join(found.notices)
    assert "'AAA05'" in " ".join(found.not_proved)
    server.enroll("P3", "low#1")
    with pytest.raises(BadEntry, match="occurs twice"):
        server.verify()


@pytest.mark.parametrize("unusual", [b'"\\ud800"', b"[" * 250 + b"]" * 250], ids=["surrogate", "deep"])
def test_an_unknown_event_may_hold_any_json(unusual):
    server = honest()
    server.log("something.else", value="unusual")
    server.lines[-1] = server.lines[-1].replace(b'"unusual"', unusual)
    assert server.verify().entries == 8
