"""A sealed trial changes: in place where its lists can serve, and otherwise by a new period."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from app.operations.doctor.examination import examine
from tests.support.client import WHY, ok, refused
from tests.support.designs import MINIMIZATION, arms, blocks, expected_arms
from tests.support.stories import amend, assert_sound

pytestmark = pytest.mark.engine_free

T = {"code": "T", "name": "Treatment"}
C = {"code": "C", "name": "Control"}
D = {"code": "D", "name": "Drug"}
LOW = {"risk": "low"}


def test_words_gates_sites_and_levels_change_with_no_list_retired(service):
    trial = service.trial(mode="test", seed=1, participant_pattern="Q.*")
    refused(trial.enroller.enroll("P1"), 422, "invalid_participant")
    first = trial.enroll("Q1")
    changes = {
        "title": "Renamed",
        "participant_pattern": None,
        "arms": [T | {"name": "Tablets"}, C | {"name": "Usual care"}],
        "eligibility": [{"name": "adult"}],
        "sites": [{"code": "AAA", "name": "Leeds"}, {"code": "BBB"}, {"code": "CCC"}],
        "factors": [{"name": "risk", "levels": ["low", "mid", "high"]}],
        "caps": [{"limit": 50}],
    }
    checked = ok(trial.statistician.post("/amendments/check", {"changes": changes}))
    assert "Changed the name of the arm T from Treatment to Tablets." in checked["changes"]
    assert trial.entries("trial.amended") == []
    done = ok(amend(trial, **changes), 200)
    assert (done["new_period"], done["slots_retired"], done["changes"]) == (False, 0, checked["changes"])

    repeat = ok(trial.enroller.enroll("Q1"), 200)
    assert repeat | {"arm": None} == first | {"arm": None}
    assert repeat["arm"]["name"] in ("Tablets", "Usual care")
    refused(trial.enroller.enroll("P2"), 422, "not_eligible")
    given = [trial.enroll(f"P{n}", eligibility={"adult": True})["arm"]["code"] for n in range(8)]
    assert given == expected_arms(trial.design, "AAA", LOW, 9)[1:]
    trial.enroll("new", "CCC", {"risk": "mid"}, eligibility={"adult": True})
    (listed,) = ok(trial.auditor.get("/amendments"))["items"]
    assert {"field": "title", "old": "Demo", "new": "Renamed"} in listed["changes"]
    assert listed["reason"] == "because"
    assert json.loads(trial.export().splitlines()[0])["format"] == "sealedlot-audit-1"
    assert_sound(trial)


@pytest.mark.parametrize(
    "changes",
    [
        {"arms": [T, D]},
        {"arms": [T, C, D], "method": blocks(6)},
        {"arms": arms(3, 1)},
        {"method": MINIMIZATION},
        {"factors": []},
        {"factors": [{"name": "risk", "levels": ["low"]}]},
        {"stratify_by_site": False},
        {"slots_per_stratum": 20},
    ],
    ids=str,
)
def test_a_change_that_the_lists_cannot_serve_needs_a_new_period(sqlite, changes):
    trial = sqlite.trial()
    before = [trial.enroll(f"P{n}") for n in range(5)]
    checked = ok(trial.statistician.post("/amendments/check", {"changes": changes}))
    assert (checked["new_period"], checked["lists_retired"], checked["slots_retired"]) == (True, 4, 43)
    assert "43 unused slots" in refused(amend(trial, **changes), 409, "needs_new_lists")
    done = ok(amend(trial, True, **changes), 200)
    stratum = {} if changes == {"factors": []} else LOW
    assert trial.enroll("N", stratum=stratum)["number"] == "AAA06"
    for asked in (LOW, stratum):
        assert [ok(trial.enroller.enroll(f"P{n}", stratum=asked), 200)["receipt"] for n in range(5)] == [
            reply["receipt"] for reply in before
        ]
    ok(
        trial.investigator.post(
            "/enrollments/AAA01/corrections", WHY | {"kind": "stratum", "stratum": {"risk": "high"}}
        )
    )
    assert [row["period"] for row in trial.table(trial.analyst)] == ["1"] * 5 + ["2"]
    assert "period" not in trial.table(trial.enroller)[0]
    assert "periods" not in ok(trial.enroller.get())
    assert trial.analyst.get("/export", format="odm").text.endswith("</ODM>\n")
    assert json.loads(trial.export().splitlines()[0])["format"] == "sealedlot-audit-2"
    assert done["checkpoint"].startswith("sealedlot checkpoint v1")
    notices = " ".join(assert_sound(trial).notices)
    assert "AMENDMENT at entry" in notices
    assert "by statistician-demo: 'AAA/" in notices.replace('"', "'")


@pytest.mark.parametrize(
    "changes",
    [
        {"id": "other"},
        {"mode": "test"},
        {"blinding": "blinded"},
        {"release_approvals": 1},
        {"sites": [{"code": "AAA"}]},
        {"seed": 1},
        {"method": blocks(3)},
        {"titel": "x"},
        {"arms": [T | {"name": "Control"}, C | {"name": "Treatment"}]},
        {"arms": [T, D | {"name": "control"}]},
        {"arms": [T, {"code": "c"}]},
    ],
    ids=str,
)
def test_what_never_changes_is_refused_and_leaves_nothing(sqlite, changes):
    trial = sqlite.trial()
    refused(amend(trial, True, **changes), 422, "invalid_design")
    assert trial.entries("trial.amended") == trial.entries("list.retired") == []


def test_a_closed_arm_keeps_its_participants_kits_and_meaning(sqlite):
    trial = sqlite.trial(blinding="blinded", kits={"reserve": 1}, arms=[T, C, D], method=blocks(3))
    counts = {"counts": {"T": 6, "C": 6, "D": 6}}
    ok(trial.pharmacist.post("/kits", counts))
    ok(trial.pharmacist.post("/kits/shipments", counts | {"site": "AAA"}))
    given = [trial.enroll(f"P{n}") for n in range(3)]
    ok(amend(trial, True, arms=[T, C], method=blocks(2)))
    assert [arm["name"] for arm in ok(trial.enroller.get())["closed_arms"]] == ["Drug"]
    ok(trial.pharmacist.post("/kits", {"counts": {"D": 1}}))
    for reply in given:
        ok(trial.investigator.post(f"/enrollments/{reply['number']}/kit", WHY | {"kit": reply["kit"]}), 201)
    for number in range(2):
        trial.enroll(f"N{number}")
    margins = {(m["by"], m["level"]): m["arms"] for m in ok(trial.analyst.get("/reports/balance"))["items"]}
    assert margins["period", "1"] == {"Treatment": 1, "Control": 1, "Drug": 1}
    assert margins["period", "2"] == ok(trial.analyst.get("/reports/balance", period=2))["items"][0]["arms"]
    assert margins["trial", None] == {"Treatment": 2, "Control": 2, "Drug": 1}
    text = ok(trial.statistician.get("/reports/methods", version="final"))["paragraphs"][
        "sequence_generation"
    ]
    assert text.index("Treatment, Control or Drug in a 1:1:1") < text.index("Treatment or Control in a 1:1")
    refused(amend(trial, True, arms=[T, C, D | {"name": "Other"}], method=blocks(3)), 422, "invalid_design")
    ok(amend(trial, True, arms=[T, C, D], method=blocks(3)))
    assert_sound(trial)


def test_minimization_keeps_its_counts_after_a_leak_and_a_reopening_but_not_a_new_rule(service):
    trial = service.trial(method=MINIMIZATION | {"p": 0.999999}, slots_per_stratum=50)
    pairs = []
    for number in range(12):
        first = trial.enroll(f"A{number}")["arm"]["code"]
        if number % 2:
            ok(amend(trial, True))
        else:
            for step in ("close", "reopen", "resume"):
                ok(trial.statistician.post(f"/{step}", WHY))
        pairs.append({first, trial.enroll(f"B{number}")["arm"]["code"]})
    assert pairs == [{"T", "C"}] * 12
    ok(amend(trial, True, arms=[T, C, D]))
    assert {trial.enroll(f"C{number}")["arm"]["code"] for number in range(3)} == {"T", "C", "D"}
    assert_sound(trial)


def test_a_test_seed_gives_the_new_period_its_lists_and_is_never_shown(sqlite):
    trial = sqlite.trial(mode="test")
    assert "hidden" not in refused(amend(trial, seed="hidden"), 409, "needs_new_lists")
    assert "hidden" not in amend(trial, True, seed="hidden").text + trial.export().decode()
    given = [trial.enroll(n)["arm"]["code"] for n in range(12)]
    assert given == expected_arms(trial.design | {"seed": "hidden"}, "AAA", LOW, 12)


def test_an_imported_period_needs_a_new_file(sqlite):
    trial = sqlite.trial(factors=None)
    ok(amend(trial, True, method={"kind": "imported"}, slots_per_stratum=None))
    refused(trial.enroller.enroll("P1", stratum={}), 409, "stratum_exhausted")
    ok(trial.statistician.post("/list", content="site,arm\nAAA,T\nAAA,C\n", reason="new"))
    assert trial.enroll("P1", stratum={})["code"] == "AAA01T"
    assert "until a new file is imported" in ok(amend(trial, True))["summary"]
    refused(trial.enroller.enroll("P2", stratum={}), 409, "stratum_exhausted")
    assert_sound(trial)


def test_a_concealed_ratio_and_the_method_are_in_no_reply_or_entry_of_other_roles(sqlite):
    trial = sqlite.trial(conceal_ratio=True)
    changes = {"arms": [T | {"ratio": 7}, C | {"ratio": 4}], "method": blocks(22)}
    ok(
        trial.statistician.post(
            "/amendments", {"reason": "now 7:4", "changes": changes, "retire_lists": True}
        )
    )
    assert [arm["ratio"] for arm in ok(trial.statistician.get())["arms"]] == [7, 4]
    assert [arm["ratio"] for arm in ok(trial.enroller.get())["arms"]] == [None, None]
    (entry,) = trial.entries("trial.amended")
    assert sorted(entry["data"]["changes"], key=str) == [{"field": "method"}, {"field": "ratio"}]
    assert "reason" not in ok(trial.auditor.get("/amendments"))["items"][0]
    assert "ratio that is withheld" in trial.auditor.get("/reports/methods").text
    assert " 7:4" not in trial.auditor.get("/reports/methods").text


def test_only_live_lists_count_towards_the_limit(sqlite, monkeypatch):
    monkeypatch.setattr("app.trials.periods.MAX_SLOTS", 60)
    trial = sqlite.trial(method={"kind": "simple"})
    for month in range(60):
        ok(amend(trial, True, arms=arms(month + 2, 1)))
        trial.enroll(month)
    refused(amend(trial, True, slots_per_stratum=16), 422, "invalid_design")
    assert assert_sound(trial).enrollments == 60


def test_no_enrollment_sees_half_an_amendment(service):
    trial = service.trial(method={"kind": "simple"}, slots_per_stratum=80)
    assert trial.enroller
    with ThreadPoolExecutor(4) as pool:
        enrolled = [pool.submit(trial.enroll, n) for n in range(80)]
        for code in "DEFGH":
            ok(amend(trial, True, arms=[{"code": f"{code}1"}, {"code": f"{code}2"}]))
    assert len({reply.result()["number"] for reply in enrolled}) == 80
    assert assert_sound(trial).enrollments == 80


def test_reopening_needs_a_closed_trial_with_no_approval(sqlite):
    trial = sqlite.trial()
    refused(trial.statistician.post("/reopen", WHY), 409, "wrong_state")
    ok(trial.statistician.post("/close", WHY))
    refused(amend(trial, title="x"), 409, "wrong_state")
    assert ok(trial.statistician.post("/reopen", WHY))["state"] == "paused"
    ok(trial.statistician.post("/close", WHY))
    ok(trial.analyst.post("/release", WHY | {"database_locked": True}), 202)
    refused(trial.statistician.post("/reopen", WHY), 409, "wrong_state")


def test_a_discarded_draft_keeps_its_id_and_log(service):
    trial = service.draft()
    assert ok(trial.statistician.request("DELETE", ""))["state"] == "discarded"
    assert ok(trial.statistician.get("/v1/trials"))["items"] == []
    refused(service.designer.post("/v1/trials", trial.design), 409, "already_exists")
    refused(trial.statistician.post("/seal"), 409, "wrong_state")
    refused(trial.enroller.enroll("P1"), 409, "trial_not_open")
    assert len(trial.entries("trial.discarded")) == 1
    assert examine(service.settings).findings == []
    refused(service.trial(id="sealed").statistician.request("DELETE", ""), 409, "wrong_state")


def test_the_commands(sqlite, run, tmp_path):
    trial = sqlite.trial()
    user = trial.statistician
    document = json.loads(run("trial", "design", "demo", user=user).out) | {"method": blocks(8)}
    (tmp_path / "new.json").write_text(json.dumps(document))
    assert "48 unused slots" in run("trial", "amend", "demo", "new.json", "--check", user=user).out
    amending = ("trial", "amend", "demo", "new.json", "--reason", "v2", "--set", "title=2030")
    assert "--retire-lists" in run(*amending, user=user, status=1).err
    assert "sealedlot checkpoint" in run(*amending, "--retire-lists", user=user).out
    assert "Changed title from Demo to 2030." in run("trial", "amendments", "demo", user=trial.auditor).out
