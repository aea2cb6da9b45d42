import pytest

from tests.support.client import ok, refused
from tests.support.designs import arms, blocks, expected_arms

LOW = {"risk": "low"}


def in_blocks(replies, size):
    letters = "".join(reply["arm"]["code"] for reply in replies)
    return {"".join(sorted(letters[at : at + size])) for at in range(0, len(letters), size)}


def test_thirty_at_one_site_in_blocks_of_six(service):
    trial = service.trial(sites=[{"code": "AAA"}], factors=None, method=blocks(6), slots_per_stratum=30)
    replies = [
        ok(trial.enroller.post("/enrollments", {"participant": n, "site": "AAA"}), 201) for n in range(30)
    ]
    assert [reply["code"][:-1] for reply in replies] == [f"AAA{n:02d}" for n in range(1, 31)]
    assert all(reply["code"] == reply["number"] + reply["arm"]["code"] for reply in replies)
    assert in_blocks(replies, 6) == {"CCCTTT"}
    refused(trial.enroller.enroll("one more", stratum={}), 409, "stratum_exhausted")
    assert trial.verify([reply["receipt"] for reply in replies]).enrollments == 30


def test_forty_eight_at_each_of_two_sites_at_three_to_one(service):
    trial = service.trial(arms=arms(3, 1), factors=None, method=blocks(12), slots_per_stratum=48)
    replies = [trial.enroll(f"{site}-{n}", site, {}) for site in ("AAA", "BBB") for n in range(48)]
    assert len({reply["code"] for reply in replies}) == 96
    assert in_blocks(replies, 12) == {"CCC" + "T" * 9}


def test_envelopes_open_in_the_generators_order_across_pages_and_restarts(service):
    trial = service.trial(mode="test", seed=7, method=blocks(4, 6), slots_per_stratum=70)
    given = [trial.enroll(n)["arm"]["code"] for n in range(60)]
    service.restart()
    given += [trial.enroll(n)["arm"]["code"] for n in range(60, 70)]
    assert given == expected_arms(trial.design, "AAA", LOW, 70)


def test_sites_share_a_list_but_not_numbers_where_not_stratified_by_site(service):
    trial = service.trial(mode="test", seed=1, stratify_by_site=False)
    replies = [trial.enroll(n, ["AAA", "BBB"][n % 2]) for n in range(12)]
    assert [reply["arm"]["code"] for reply in replies] == expected_arms(trial.design, None, LOW, 12)
    assert [reply["number"] for reply in replies[:3]] == ["AAA01", "BBB01", "AAA02"]
    assert trial.verify().enrollments == 12


def test_a_repeat_gets_the_original_body_however_it_is_spelt(service):
    trial = service.trial(slots_per_stratum=1)
    first = trial.enroller.enroll("Pé-1")
    assert first.status_code == 201
    for participant in ("Pé-1", " pe\u0301-1 ", "PÉ-1\u200b", "Ｐé-1"):
        again = trial.investigator.enroll(participant, " aaa", {"RISK ": "Low"}, on_behalf_of="nurse")
        assert (again.status_code, again.content) == (200, first.content)
    assert len(trial.entries("enrollment.assigned")) == 1
    assert trial.entries("enrollment.repeated")[0]["actor"]["on_behalf_of"] == "nurse"


def test_a_number_matches_its_text(service):
    trial = service.trial(sites=[{"code": 101}], factors=[{"name": "stage", "levels": [1, "2"]}])
    first = trial.enroll(7, 101, {"stage": 2})
    assert (first["participant"], first["number"], first["stratum"]) == ("7", "101-01", {"stage": "2"})
    assert ok(trial.enroller.enroll("7", "101", {"stage": 2.0}), 200) == first
    assert trial.enroll("007", 101, {"stage": "1"})["number"] == "101-02"


REFUSALS = [
    ({"participant": "P1", "site": "BBB"}, 409, "participant_conflict"),
    ({"participant": "P1", "stratum": {"risk": "high"}}, 409, "participant_conflict"),
    ({}, 409, "stratum_exhausted"),
    ({"site": "ZZZ"}, 422, "unknown_site"),
    ({"stratum": {}}, 422, "invalid_stratum"),
    ({"stratum": None}, 422, "invalid_stratum"),
    ({"stratum": {"risk": "medium"}}, 422, "invalid_stratum"),
    ({"stratum": {"risk": None}}, 422, "invalid_stratum"),
    ({"stratum": {"risk": "high", "age": "old"}}, 422, "invalid_stratum"),
    ({"stratum": {"risk": "high", "Risk": "low"}}, 422, "invalid_stratum"),
    ({"arm": "T"}, 422, "invalid_request"),
    *(
        ({"participant": bad}, 422, "invalid_request")
        for bad in ("", " ", "a\nb", "a\0", "a\u2028b", "\u200b", "x" * 101, True)
    ),
]


@pytest.mark.parametrize("path", ["/enrollments", "/enrollments/check"])
def test_a_refusal_has_its_code_opens_nothing_and_uses_no_number(service, path):
    trial = service.trial(slots_per_stratum=1)
    trial.enroll("P1")
    for changes, status, code in REFUSALS:
        body = {"participant": "P2", "site": "AAA", "stratum": LOW} | changes
        assert "Nothing" in refused(trial.enroller.post(path, body), status, code)
    assert trial.enroll("P2", stratum={"risk": "high"})["number"] == "AAA02"
    assert [entry["data"]["code"] for entry in trial.entries("call.refused")] == [
        code for *_, code in REFUSALS
    ]
    assert trial.verify().enrollments == 2


def test_a_draft_enrolls_nobody(service):
    refused(service.draft().enroller.enroll("P1"), 409, "trial_not_open")


def test_a_check_opens_nothing_and_shows_no_assignment(trial):
    body = {"participant": "P1", "site": "aaa", "stratum": {"risk": "LOW"}}
    expected = {"participant": "P1", "site": "AAA", "stratum": LOW, "mode": "live", "already_enrolled": False}
    assert ok(trial.enroller.post("/enrollments/check", body), 200) == expected
    assert trial.enroll("P1")["number"] == "AAA01"
    assert ok(trial.enroller.post("/enrollments/check", body)) == expected | {"already_enrolled": True}


def test_in_a_blinded_trial_only_the_pharmacist_and_the_analyst_see_the_arm(service):
    trial = service.trial(blinding="blinded", mode="test", seed=3)
    reply = trial.enroll("P1")
    assert (reply["code"], reply["arm"]) == ("AAA01", None)
    assert ok(trial.investigator.get("/enrollments/AAA01"))["arm"] is None
    for user in (trial.pharmacist, trial.analyst):
        assert [ok(user.get("/enrollments/AAA01"))["arm"]["code"]] == expected_arms(
            trial.design, "AAA", LOW, 1
        )
    assert [entry["data"]["revealed"] for entry in trial.entries("enrollment.viewed")] == [False, True, True]


def test_the_statistician_may_rehearse_in_test_mode_only(service):
    assert ok(service.trial(id="rehearsal", mode="test").statistician.enroll("P1"), 201)["mode"] == "test"
    refused(service.trial().statistician.enroll("P1"), 403, "forbidden")


def test_both_look_ups_give_the_enrollment(trial):
    reply = trial.enroll("a/b?c")
    assert reply.items() <= ok(trial.enroller.get("/enrollments/aaa01")).items()
    (found,) = ok(trial.enroller.get("/enrollments", participant=" A/B?C"))["items"]
    assert reply.items() <= found.items()
    assert ok(trial.enroller.get("/enrollments", participant="nobody")) == {"items": [], "next": None}
    refused(trial.enroller.get("/enrollments/AAA02"), 404, "not_found")


def test_enrollments_come_in_pages(service):
    trial = service.trial(slots_per_stratum=101)
    for n in range(101):
        trial.enroll(n)
    first = ok(trial.analyst.get("/enrollments"))
    second = ok(trial.analyst.get("/enrollments", cursor=first["next"]))
    assert [item["participant"] for item in first["items"] + second["items"]] == list(map(str, range(101)))
    assert second["next"] is None
    refused(trial.user("enroller", ["BBB"]).get("/enrollments", cursor=first["next"]), 422, "invalid_request")
