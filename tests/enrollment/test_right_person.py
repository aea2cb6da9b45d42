"""Nobody is shown another's kit or the wrong arm, whatever was mistyped, moved or handed over."""

import pytest

from tests.support.client import WHY, ok, refused
from tests.support.designs import SECOND
from tests.support.drugs import correct, of_another_arm, on_shelf, stocked, unblind, visit
from tests.support.stories import assert_sound

pytestmark = pytest.mark.engine_free

OUTSIDE = WHY | {"participant": "X1", "site": "AAA", "stratum": {"risk": "low"}}


def found(trial, user=None, **query):
    return [view["number"] for view in ok((user or trial.enroller).get("/enrollments", **query))["items"]]


def test_an_id_that_was_corrected_away_is_refused_until_it_is_freed(service):
    trial = stocked(service)
    mistyped = trial.enroll("D-020")
    refused(correct(trial, "AAA01", "id_freed", participant="D-020"), 422, "invalid_request")
    ok(correct(trial, "AAA01", "participant", participant="D-002"), 201)
    assert mistyped["kit"] not in refused(trial.enroller.enroll("D-020"), 409, "participant_conflict")
    for status in (201, 200):
        ok(correct(trial, "AAA01", "id_freed", participant="d-020"), status)
    assert found(trial, participant="D-020") == []
    real = trial.enroll("D-020")
    assert real["kit"] != mistyped["kit"]
    assert ok(trial.enroller.enroll("D-020"), 200) == real
    ok(correct(trial, "AAA01", "id_freed", participant="D-020"), 200)
    assert (found(trial, participant="D-020"), found(trial, participant="D-002")) == (["AAA02"], ["AAA01"])

    unblinded = unblind(trial, "AAA01")
    assert (unblinded["participant"], unblinded["entered_as"], unblinded["also"]) == ("D-002", "D-020", [])
    assert ok(trial.auditor.get("/unblindings"))["items"][0]["participant"] == "D-002"
    assert (
        ok(trial.investigator.post("/enrollments/AAA01/kit", WHY | {"kit": mistyped["kit"]}))["participant"]
        == "D-002"
    )
    assert "FREED ID: 'D-020'" in " ".join(assert_sound(trial).notices)


def test_two_swapped_ids_are_put_right(service):
    trial = service.trial()
    trial.enroll("P2")
    trial.enroll("P1")
    refused(correct(trial, "AAA01", "participant", participant="P1"), 409, "participant_conflict")
    for status in (201, 200):
        ok(correct(trial, "AAA01", "participant", participant="P1", swap=True), status)
    assert (found(trial, participant="P1"), found(trial, participant="P2")) == (["AAA01"], ["AAA02"])
    refused(trial.enroller.enroll("P1"), 409, "participant_conflict")
    assert_sound(trial)


def test_two_swapped_ids_are_put_right_step_by_step(sqlite):
    trial = sqlite.trial()
    trial.enroll("P2")
    trial.enroll("P1")
    for number, wrong, right in (("AAA01", "P2", "spare"), ("AAA02", "P1", "P2"), ("AAA01", "spare", "P1")):
        ok(correct(trial, number, "participant", participant=right), 201)
        ok(correct(trial, number, "id_freed", participant=wrong), 201)
    assert [row["corrected_participant"] for row in trial.table(trial.analyst)] == ["P1", "P2"]
    assert_sound(trial)


def test_an_id_that_was_mistyped_in_one_part_of_a_factorial_is_joined(service):
    trial = service.trial(randomizations=[SECOND])
    second = {"stratum": {}, "randomization": "second"}
    trial.enroll("good")
    trial.enroll("goood", **second)
    trial.enroll("other")
    refused(
        correct(trial, "AAA03", "participant", participant="good", join=True), 409, "participant_conflict"
    )
    ok(correct(trial, "AAA02", "participant", participant="good", join=True), 201)
    assert found(trial, participant="good") == ["AAA01", "AAA02"]
    refused(trial.enroller.enroll("good", **second), 409, "participant_conflict")
    refused(trial.enroller.enroll("goood"), 409, "participant_conflict")
    assert ok(trial.enroller.get("/reports/recruitment"))["items"][0]["enrolled"] == 2
    ok(correct(trial, "AAA02", "id_freed", participant="goood"), 201)
    trial.enroll("goood", **second)
    assert_sound(trial)


def test_a_participant_who_moves_is_the_new_sites_alone(service):
    trial = stocked(service)
    first = trial.enroll("P1")
    old, new = (trial.user("investigator", [site]) for site in ("AAA", "BBB"))
    refused(correct(trial, "AAA01", "site", old, site="ZZZ"), 422, "unknown_site")
    for status in (201, 200):
        ok(correct(trial, "AAA01", "site", old, site="bbb"), status)
    refused(old.get("/enrollments/AAA01"), 404, "not_found")
    assert (found(trial, old), found(trial, new), found(trial, new, kit=first["kit"])) == (
        [],
        ["AAA01"],
        ["AAA01"],
    )
    assert unblind(trial, "AAA01", new)["site"] == "BBB"
    at_new_site = on_shelf(trial, "BBB")
    assert set(ok(visit(trial, "AAA01", new), 201)["kits"]) < set(at_new_site)
    (row,) = trial.table(new)
    assert (row["site"], row["corrected_site"], "arm" in row) == ("AAA", "BBB", False)
    assert row["unblinded_at"]
    assert ok(old.enroll("P1"), 200) == first
    assert_sound(trial)


def test_a_wrong_kit_is_spent_and_unblinding_gives_its_arm_too(service):
    trial = stocked(service)
    first, other = trial.enroll("P1"), trial.enroll("P2")
    wrong = of_another_arm(trial, first["kit"])
    refused(correct(trial, "AAA01", "kit_given", kit=on_shelf(trial, "BBB")[0]), 404, "not_found")
    for status in (201, 200):
        assert ("'arm'") not in repr(ok(correct(trial, "AAA01", "kit_given", kit=wrong), status))
    assert not {wrong, first["kit"]} & set(on_shelf(trial))
    assert [also["arm"]["code"] for also in unblind(trial, "AAA01")["also"]] == [trial.arm_of[wrong]]

    ok(correct(trial, "AAA01", "kit_given", kit=other["kit"]), 201)
    assert found(trial, kit=other["kit"]) == ["AAA02", "AAA01"]
    unblind(trial, "AAA01")
    assert [entry["data"]["number"] for entry in trial.entries("participant.unblinded")] == [
        "AAA01",
        "AAA01",
        "AAA02",
    ]
    assert_sound(trial)


def test_a_repeated_outside_assignment_says_that_nothing_was_stored(service):
    trial = service.trial(blinding="blinded")
    assert "notice" not in ok(trial.investigator.post("/outside-assignments", OUTSIDE | {"arm": "T"}), 201)
    same, other = (
        ok(trial.investigator.post("/outside-assignments", OUTSIDE | {"arm": arm}), 200) for arm in "TC"
    )
    assert same == other
    assert "nothing was stored" in same["notice"]
    for arm in "TC":
        ok(correct(trial, "AAA~01", "outside", arm=arm), 201)
    assert unblind(trial, "AAA~01")["arm"]["code"] == "C"
    (row,) = trial.table(trial.analyst)
    assert (row["arm"], row["entered_arm"]) == ("Control", "Treatment")
    assert ok(trial.analyst.get("/reports/balance"))["items"][-1]["arms"] == {"Treatment": 0, "Control": 1}
    assert_sound(trial)


@pytest.mark.parametrize("number", ["AAA01", "BBB01"])
def test_unblinding_either_id_of_a_duplicate_consults_both(sqlite, number):
    trial = sqlite.trial(blinding="blinded")
    trial.enroll("P1")
    trial.enroll("P2", "BBB")
    ok(correct(trial, "AAA01", "duplicate", duplicate_of="P2"))
    reply = unblind(trial, number)
    shown = {reply["arm"]["name"], *(also["arm"]["name"] for also in reply["also"])}
    assert shown == {row["arm"] for row in trial.table(trial.analyst)}
    assert len(trial.entries("participant.unblinded")) == 2


def test_a_withdrawn_participant_gets_no_visit_until_reinstated(service, run):
    trial = stocked(service)
    first = trial.enroll("P1")
    refused(correct(trial, "AAA01", "reinstated"), 422, "invalid_request")
    ok(correct(trial, "AAA01", "withdrawn"))
    assert ok(trial.enroller.enroll("P1"), 200) == first
    said = run("enroll", "demo", "P1", "--site", "AAA", "--stratum", "risk=low", user=trial.enroller).err
    assert all(words in said for words in (first["enrolled_at"], "by enroller-demo", "Marks: withdrawn"))
    refused(visit(trial, "AAA01"), 409, "wrong_state")
    assert (
        "withdrawn"
        in ok(trial.investigator.post("/enrollments/AAA01/kit", WHY | {"kit": first["kit"]}))["warnings"][0]
    )
    assert ok(correct(trial, "AAA01", "reinstated"), 201)["corrected"]["flags"] == []
    given = ok(visit(trial, "AAA01"), 201)
    assert [trial.arm_of[kit] for kit in given["kits"]] == [trial.arm_of[first["kit"]]] * 2
    assert ok(visit(trial, "AAA01"), 200) == given
    new = ok(trial.investigator.post("/enrollments/AAA01/kit", WHY | {"kit": given["kits"][0]}), 201)["kit"]
    shown = ok(trial.enroller.get("/enrollments/AAA01"))
    assert (shown["visits"][0]["kits"], shown["kit"] == new) == ([new, given["kits"][1]], False)
    trial.verify([given["receipt"]])


def test_a_kit_that_no_record_names_is_unblinded_and_spent(service):
    trial = stocked(service)
    assigned = trial.enroll("P1")["kit"]
    kit = on_shelf(trial)[0]
    assert "P1 (AAA01)" in refused(
        trial.investigator.post("/kits/unblinding", WHY | {"kit": assigned}), 409, "wrong_state"
    )
    refused(
        trial.user("investigator", ["BBB"]).post("/kits/unblinding", WHY | {"kit": kit}), 404, "not_found"
    )
    (candidate,) = ok(trial.investigator.get("/unblindings/candidates", who=kit.lower()))["items"]
    assert (candidate["participant"], candidate["kits"]) == (None, [kit])
    for _ in range(2):
        assert (
            ok(trial.investigator.post("/kits/unblinding", WHY | {"kit": kit}))["arm"]["code"]
            == trial.arm_of[kit]
        )
    assert kit not in on_shelf(trial)
    assert ok(trial.auditor.get("/unblindings"))["items"][0]["unrecorded_kit"]
    ok(trial.investigator.post("/outside-assignments", OUTSIDE | {"kit": kit}), 201)
    assert ok(trial.enroller.get("/enrollments", kit=kit))["items"][0]["unblinded_at"]
    assert ok(trial.pharmacist.get("/kits/history", code=kit))["number"] == "AAA~01"
    assert_sound(trial)


def test_a_code_finds_only_whom_the_caller_would_be_shown_it_for(sqlite):
    blinded = sqlite.trial(blinding="blinded")
    blinded.enroll("P1")
    assert [found(blinded, code=code) for code in ("aaa01", "AAA01T", "AAA01C")] == [["AAA01"], [], []]
    imported = sqlite.draft(
        id="own", blinding="blinded", method={"kind": "imported"}, slots_per_stratum=None, factors=None
    )
    ok(
        imported.statistician.request(
            "PUT",
            "/list",
            content=b"site,arm,code\nAAA,T,71\nAAA,C,14\nBBB,C,52\nBBB,T,39\n",
            code_column="code",
        )
    )
    imported.seal()
    for site in ("AAA", "BBB"):
        imported.enroll(site, site, {})
    assert found(imported, code="71") == ["AAA01"]
    assert found(imported, imported.user("enroller", ["BBB"]), code="71") == []


def test_receipts_bring_back_a_visit_and_the_real_holder_of_a_freed_id(service, operator):
    trial = stocked(service)
    assert all((trial.enroller, trial.investigator, trial.auditor, trial.analyst))
    trial.enroll("D-020")
    operator.back_up()
    ok(correct(trial, "AAA01", "participant", participant="D-002"))
    ok(correct(trial, "AAA01", "id_freed", participant="D-020"))
    real = trial.enroll("D-020")
    given = ok(visit(trial, "AAA02"), 201)
    operator.restore()
    operator.recover(given)
    assert ok(trial.enroller.enroll("D-020"), 200) == real
    assert ok(visit(trial, "AAA02"), 200) == given
    assert not set(given["kits"]) & set(on_shelf(trial))
    ok(correct(trial, "AAA01", "participant", participant="D-002"), 201)
    ok(correct(trial, "AAA01", "id_freed", participant="D-020"), 200)
    assert unblind(trial, "AAA02")["also"] == []
    assert_sound(trial)
