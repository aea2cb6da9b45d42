from tests.support.client import WHY, ok, refused
from tests.support.designs import expected_arms

LOW, HIGH = {"risk": "low"}, {"risk": "high"}


def correct(trial, kind, number="AAA01", **fields):
    return trial.investigator.post(f"/enrollments/{number}/corrections", WHY | {"kind": kind} | fields)


def outside(trial, participant="X1", **fields):
    body = WHY | {"participant": participant, "site": "AAA", "stratum": LOW} | fields
    return trial.investigator.post("/outside-assignments", body)


def test_corrections_are_appended_and_the_arm_number_and_slot_stay(service):
    trial = service.trial(mode="test", seed=4)
    first, _ = trial.enroll("P1"), trial.enroll("P2", "BBB")
    changes = [
        ("stratum", {"stratum": {"risk": "HIGH"}}),
        ("participant", {"participant": "P10"}),
        ("duplicate", {"duplicate_of": "P2"}),
        ("randomized_in_error", {}),
        ("withdrawn", {}),
    ]
    for kind, fields in changes:
        ok(correct(trial, kind, **fields), 201)
        ok(correct(trial, kind, **fields), 200)
    for name in ("P1", "p10"):
        (shown,) = ok(trial.enroller.get("/enrollments", participant=name))["items"]
        assert first.items() <= shown.items()
    flags = ["randomized_in_error", "duplicate", "withdrawn"]
    assert shown["corrected"] == {"participant": "P10", "stratum": HIGH, "flags": flags, "duplicate_of": "P2"}
    assert [each["kind"] for each in shown["corrections"]] == [kind for kind, _ in changes]
    row = trial.table(trial.analyst)[0]
    assert [row[c] for c in ("participant", "corrected_participant", "risk", "corrected_risk")] == [
        "P1",
        "P10",
        "low",
        "high",
    ]

    refused(trial.enroller.enroll("P1"), 409, "participant_conflict")
    refused(trial.enroller.enroll("P10"), 409, "participant_conflict")
    following = trial.enroll("P3")
    assert following["code"] == "AAA02" + expected_arms(trial.design, "AAA", LOW, 2)[1]
    assert trial.table(trial.auditor, "/audit", participant="P10")[0]["Event"] == "enrollment.assigned"
    assert trial.verify_release(trial.release()).enrollments == 3


def test_a_correction_that_makes_no_sense_is_refused(trial):
    trial.enroll("P1")
    trial.enroll("P2", "BBB")
    refused(correct(trial, "stratum"), 422, "invalid_request")
    refused(correct(trial, "withdrawn", stratum=HIGH), 422, "invalid_request")
    refused(correct(trial, "stratum", stratum=LOW), 422, "invalid_request")
    refused(correct(trial, "stratum", stratum={"risk": "odd"}), 422, "invalid_stratum")
    refused(correct(trial, "participant", participant="p2"), 409, "participant_conflict")
    refused(correct(trial, "duplicate", duplicate_of="P1"), 422, "invalid_request")
    elsewhere = trial.user("investigator", ["BBB"])
    refused(elsewhere.post("/enrollments/AAA01/corrections", WHY | {"kind": "withdrawn"}), 404, "not_found")
    assert trial.entries("enrollment.corrected") == []


def test_an_id_can_be_corrected_back(trial):
    trial.enroll("P1")
    for name in ("P9", "P1", "P9"):
        assert ok(correct(trial, "participant", participant=name), 201)["corrected"]["participant"] == name
    assert trial.verify().enrollments == 1


def test_an_outside_assignment_uses_no_envelope_and_is_marked_everywhere(service):
    trial = service.trial(mode="test", seed=4)
    refused(outside(trial), 422, "invalid_request")
    refused(outside(trial, arm="T", assigned_at="2999-01-01T00:00:00Z"), 422, "invalid_request")
    made = ok(outside(trial, arm="control"), 201)
    assert (made["code"], made["outside"]) == ("AAA~01C", True)
    assert ok(outside(trial, arm="C"), 200) == ok(trial.enroller.enroll("X1"), 200) == made
    refused(outside(trial, arm="T"), 409, "participant_conflict")
    assert trial.enroll("P1")["code"] == "AAA01" + expected_arms(trial.design, "AAA", LOW, 1)[0]
    refused(outside(trial, "P1", arm="T"), 409, "participant_conflict")
    assert ok(trial.analyst.get("/enrollments/AAA~01"))["outside"] is True
    assert [row["source"] for row in trial.table(trial.auditor)] == ["outside the service", "envelope"]
    assert "outside the service, with no envelope: 'AAA~01'" in " ".join(
        trial.verify([made["receipt"]]).not_proved
    )
    assert trial.verify_release(trial.release()).enrollments == 1


def test_a_blinded_site_may_not_know_an_outside_assignments_arm(service):
    trial = service.trial(blinding="blinded")
    assert ok(outside(trial), 201)["arm"] is None
    refused(trial.investigator.post("/enrollments/AAA~01/unblinding", WHY), 409, "wrong_state")
    assert ok(trial.analyst.get("/reports/balance"))["items"][-1]["arms"]["(unknown)"] == 1


def test_a_redacted_note_is_gone_and_the_log_still_verifies(service, trial):
    ok(trial.statistician.post("/pause", {"reason": "a patient's name"}))
    (entry,) = trial.entries("trial.paused")
    ok(trial.auditor.post("/audit/redactions", WHY | {"entry": entry["seq"]}), 201)
    for again in (entry["seq"], 1, 10**30):
        refused(trial.auditor.post("/audit/redactions", WHY | {"entry": again}), 404, "not_found")
    assert b"patient" not in trial.export()
    assert service.sql("SELECT * FROM notes WHERE seq = :seq", seq=entry["seq"]) == []
    assert f"Notes are redacted at these entries: {entry['seq']}." in trial.verify().notices


def test_unblinding_gives_one_arm_to_one_investigator_in_every_state(service):
    trial = service.trial(blinding="blinded", mode="test", seed=4)
    trial.enroll("P1")
    path, reason = "/enrollments/AAA01/unblinding", {"reason": "reaction to the active drug"}
    refused(trial.user("investigator", ["BBB"]).post(path, reason), 404, "not_found")
    refused(trial.investigator.post(path, {}), 422, "invalid_request")
    for move in ("/pause", "/resume", "/close"):
        ok(trial.statistician.post(move, WHY))
        assert [ok(trial.investigator.post(path, reason), 200)["arm"]["code"]] == expected_arms(
            trial.design, "AAA", LOW, 1
        )
    assert ok(trial.investigator.get("/enrollments/AAA01"))["arm"] is None
    for user in (trial.auditor, trial.analyst, trial.statistician):
        listed = ok(user.get("/unblindings"))["items"]
        assert [(item["participant"], item["unblinded_by"]) for item in listed] == [
            ("P1", "investigator-demo")
        ] * 3
        assert "arm" not in listed[0]
    assert b"active drug" not in trial.export()
    assert b"active drug" in trial.analyst.get("/audit").content
    for user in (trial.statistician, trial.analyst):
        ok(user.post("/release", WHY | {"database_locked": True}))
    assert b"active drug" in trial.export()


def test_one_roles_sites_never_widen_another_roles_sight_of_arms(sqlite):
    trial = sqlite.trial(blinding="blinded")
    trial.enroll("P1", "BBB")
    grants = {"role": "pharmacist", "trial": "demo", "sites": ["AAA"]}, {"role": "auditor", "trial": "demo"}
    (row,) = trial.table(sqlite.user(*grants, prefix="/v1/trials/demo"))
    assert "arm" not in row
