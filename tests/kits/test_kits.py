import random
from collections import Counter

import pytest

from app.design.arm_leaks import how_codes_tell, looks_sorted
from app.design.elements import Arm
from tests.support.client import WHY, ok, refused
from tests.support.designs import expected_arms

pytestmark = pytest.mark.engine_free


def stocked(service, counts, **changes):
    """A trial with kits at AAA, and each kit's arm."""
    trial = service.trial(**{"blinding": "blinded", "kits": {}, "mode": "test", "seed": 4} | changes)
    made = ok(trial.pharmacist.post("/kits", {"counts": counts}), 201)["items"]
    ok(trial.pharmacist.post("/kits/shipments", {"site": "aaa", "counts": counts}), 201)
    return trial, {kit["code"]: kit["arm"] for kit in made}


def test_an_enrollment_gets_a_kit_of_its_arm_and_a_repeat_the_same_kit(service):
    trial, arm_of = stocked(service, {"T": 8, "Control": 8})
    replies = [trial.enroll(n) for n in range(12)]
    assert [arm_of[reply["kit"]] for reply in replies] == expected_arms(
        trial.design, "AAA", {"risk": "low"}, 12
    )
    assert len({reply["kit"] for reply in replies}) == 12
    assert ok(trial.enroller.enroll(0), 200) == replies[0]
    dispensed = ok(trial.pharmacist.get("/kits", status="dispensed"))["items"]
    assert {kit["code"]: kit["number"] for kit in dispensed} == {r["kit"]: r["number"] for r in replies}
    assert not any(code in repr(service.dump()) + trial.export().decode() for code in arm_of)
    assert trial.verify_release(trial.release()).enrollments == 12


def test_the_refusal_is_the_same_whichever_arm_is_short_and_no_slot_is_skipped(service):
    details = set()
    for short, plenty in ("TC", "CT"):
        trial, arm_of = stocked(service, {short: 1, plenty: 9}, id=short.lower())
        details.add(refused(trial.enroller.enroll("P1"), 409, "kits_unavailable"))
        (more,) = ok(trial.pharmacist.post("/kits", {"counts": {short: 1}}))["items"]
        ok(trial.pharmacist.post("/kits/shipments", {"site": "AAA", "kits": [more["code"].lower()]}), 201)
        reply = trial.enroll("P1")
        assert [(arm_of | {more["code"]: short})[reply["kit"]]] == expected_arms(
            trial.design, "AAA", {"risk": "low"}, 1
        )
        refused(trial.enroller.enroll("P2", "BBB"), 409, "kits_unavailable")
    assert len(details) == 1


def test_kits_are_not_given_in_the_order_of_their_codes(sqlite):
    trial, arm_of = stocked(sqlite, {"T": 30, "C": 30}, slots_per_stratum=32)
    given = [kit for kit in (trial.enroll(n)["kit"] for n in range(32)) if arm_of[kit] == "T"]
    assert given not in (sorted(given), sorted(given, reverse=True))


def test_a_replacement_is_of_the_same_arm_and_safe_to_repeat(service):
    trial, arm_of = stocked(service, {"T": 3, "C": 3})
    first = trial.enroll("P1")
    path, body = "/enrollments/AAA01/kit", WHY | {"kit": first["kit"]}
    new = ok(trial.investigator.post(path, body), 201)["kit"]
    assert new != first["kit"]
    assert arm_of[new] == arm_of[first["kit"]]
    assert ok(trial.investigator.post(path, body), 200)["kit"] == new
    refused(trial.investigator.post(path, WHY | {"kit": new}), 409, "kits_unavailable")
    refused(trial.investigator.post(path, WHY | {"kit": "other"}), 422, "invalid_request")
    assert ok(trial.enroller.get("/enrollments/AAA01"))["kit"] == new
    assert ok(trial.enroller.enroll("P1"), 200) == first


def test_marked_kits_leave_the_shelf_and_a_site_pharmacist_keeps_to_its_site(service):
    trial, arm_of = stocked(service, {"T": 2, "C": 2})
    kit, other = [code for code, arm in arm_of.items() if arm == "T"]
    body, elsewhere = WHY | {"kits": [kit], "status": "expired"}, trial.user("pharmacist", ["BBB"])
    refused(elsewhere.post("/kits/marks", body), 404, "not_found")
    refused(elsewhere.post("/kits", {"counts": {"T": 1}}), 403, "forbidden")
    assert ok(elsewhere.get("/kits"))["items"] == []
    ok(trial.user("pharmacist", ["AAA"]).post("/kits/marks", body), 201)
    refused(trial.pharmacist.post("/kits/marks", body | {"kits": [other, kit]}), 404, "not_found")
    held = ok(trial.pharmacist.get("/kits/stock"))["items"][1]
    assert held == {"site": "AAA", "available": {"T": 1, "C": 2}, "can_enroll": False}
    assert Counter(row["status"] for row in trial.table(trial.pharmacist, "/kits/export")) == {
        "available": 3,
        "expired": 1,
    }
    refused(trial.enroller.enroll("P1"), 409, "kits_unavailable")


def test_a_kit_given_during_an_outage_is_taken_off_the_shelf_and_can_be_unblinded(service):
    trial, arm_of = stocked(service, {"T": 2, "C": 2})
    kit = next(iter(arm_of))
    body = WHY | {"participant": "X1", "site": "AAA", "stratum": {"risk": "low"}, "kit": kit}
    assert ok(trial.investigator.post("/outside-assignments", body), 201)["arm"] is None
    refused(trial.investigator.post("/outside-assignments", body | {"participant": "X2"}), 404, "not_found")
    assert ok(trial.investigator.post("/enrollments/AAA~01/unblinding", WHY))["arm"]["code"] == arm_of[kit]


def test_uploaded_kits(service):
    trial = service.trial(blinding="blinded", kits={"reserve": 1})

    def upload(text):
        return trial.pharmacist.post("/kits/uploads", content=text.encode("utf-16"))

    for text, cause in [
        ("kit;arm\nK1;T\nK2;X\n", "Row 3"),
        ("kit;arm\nK1;T\nk1;C\n", "Row 3"),
        ("kit;arm\n=1+1;T\n", "Row 2"),
        ("kit;arm\nT-1;T\nT-2;T\nC-1;C\nC-2;C\n", "give the arm away"),
    ]:
        assert cause in refused(upload(text), 422, "invalid_list")
    added = ok(upload("Packing list\n\nKit No.;Treatment\n007;control\n 12 ;t\n"), 201)["items"]
    assert [(kit["code"], kit["arm"]) for kit in added] == [("007", "C"), ("12", "T")]
    assert "Row 2" in refused(upload("kit;arm\n007;T\n"), 422, "invalid_list")
    assert len(ok(trial.pharmacist.get("/kits"))["items"]) == 2


ARMS = [Arm(code="T"), Arm(code="C")]


@pytest.mark.parametrize(
    "code",
    [
        lambda n, arm: f"{n + 100}{'XY'[arm]}",
        lambda n, arm: f"{arm + 1}{n:03d}",
        lambda n, arm: str(2 * n + arm),
        lambda n, arm: f"K{1000 + arm * 100 + n}",
    ],
)
def test_codes_that_tell_the_arm_are_noticed(code):
    assert how_codes_tell([code(n, n % 2) for n in range(40)], ARMS * 20)


def test_kits_that_are_packed_two_by_two_are_noticed():
    assert (
        how_codes_tell([str(101 + n) for n in range(40)], [ARMS[n // 2 % 2] for n in range(40)])
        == "their order"
    )


@pytest.mark.parametrize("code", ["2026-03-12", "12-Mar", "3/12/2026", "1.23E+11", "NA"])
def test_a_code_that_a_spreadsheet_has_changed_is_refused(sqlite, code):
    pharmacist = sqlite.trial(blinding="blinded", kits={}).pharmacist
    said = pharmacist.post("/kits/uploads", content=f"kit,arm\n14-21,T\n{code},C\n")
    assert "Row 3: the kit's code is a date" in refused(said, 422, "invalid_list")
    stored = ok(pharmacist.post("/kits/uploads", content="kit,arm,depot\n14.0,T,x\n1E5,C,x\n"))
    assert {kit["code"] for kit in stored["items"]} == {"14.0", "1E5"}
    assert stored["ignored"] == ["These columns were not read: 'depot'."]


def test_honest_codes_and_orders_pass():
    shuffler = random.Random(1)
    for size in (4, 10, 40, 400) * 50:
        arms = shuffler.sample(ARMS * (size // 2), size)
        assert how_codes_tell([f"K{n + 1:04d}" for n in range(size)], arms) is None
    assert looks_sorted("T" * 6 + "C" * 6)
