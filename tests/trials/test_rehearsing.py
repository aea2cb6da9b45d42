from app.rehearsals.rehearse import MAX_REHEARSALS
from tests.support.client import WHY, ok, refused
from tests.support.designs import expected_arms


def rehearsed_arms(user, copy, count):
    body = {"site": "AAA", "stratum": {"risk": "low"}}
    path = f"/v1/trials/{copy['id']}/enrollments"
    return [ok(user.post(path, body | {"participant": n}), 201)["arm"]["code"] for n in range(count)]


def test_a_statistician_of_one_trial_rehearses_and_the_uploaded_list_is_not_used(service):
    trial = service.draft(method={"kind": "imported"}, slots_per_stratum=None)
    ok(trial.statistician.request("PUT", "/list", content=b"site,risk,arm\n" + b"AAA,low,T\n" * 4))
    before = ok(trial.statistician.get())
    copy = ok(trial.statistician.post("/rehearsals"), 201)
    assert (copy["id"], copy["mode"], copy["state"]) == ("demo-rehearsal-1", "test", "open")
    assert sorted(rehearsed_arms(trial.statistician, copy, 4)) == ["C", "C", "T", "T"]
    assert ok(trial.statistician.get()) == before
    refused(trial.statistician.post(f"/v1/trials/{copy['id']}/rehearsals"), 409, "wrong_state")


def test_a_copy_does_not_take_the_seed(sqlite):
    trial = sqlite.draft(mode="test", seed=4, slots_per_stratum=40)
    copy = ok(sqlite.designer.post("/v1/trials/demo/rehearsals"), 201)
    assert rehearsed_arms(sqlite.designer, copy, 40) != expected_arms(
        trial.design, "AAA", {"risk": "low"}, 40
    )


def test_copies_are_limited_and_never_take_an_id_that_someone_has_a_grant_in(sqlite):
    trial = sqlite.draft()
    sqlite.user(*({"role": "statistician", "trial": f"demo-rehearsal-{n}"} for n in range(1, MAX_REHEARSALS)))
    assert ok(trial.statistician.post("/rehearsals"))["id"] == f"demo-rehearsal-{MAX_REHEARSALS}"
    refused(trial.statistician.post("/rehearsals"), 409, "wrong_state")


def test_the_first_checkpoint_stays_the_one_that_sealing_returned(service):
    trial = service.draft()
    refused(trial.statistician.get("/audit/checkpoint", first=True), 409, "wrong_state")
    trial.seal()
    ok(trial.statistician.post("/sites", WHY | {"code": "CCC"}))
    trial.enroll("P1")
    assert ok(trial.statistician.get("/audit/checkpoint", first=True)).text == trial.first_checkpoint


def test_no_first_checkpoint_is_signed_over_an_altered_log(sqlite):
    trial = sqlite.trial()
    trial.enroll("P1")
    for row in sqlite.sql("SELECT name FROM sqlite_master WHERE type = 'trigger' AND tbl_name = 'entries'"):
        sqlite.sql(f"DROP TRIGGER {row['name']}")
    last = trial.first_checkpoint.splitlines()[2]
    sqlite.sql(
        f"UPDATE entries SET line = CAST(line || ' ' AS BLOB) WHERE log = 'trial/demo' AND seq = {last}"
    )
    assert trial.statistician.get("/audit/checkpoint", first=True).json()["code"] == "data_damaged"
