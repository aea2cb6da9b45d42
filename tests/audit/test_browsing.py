import pytest

from tests.support.client import WHY, ok, refused


def all_pages(user, **filters):
    items, cursor = [], {}
    while True:
        page = ok(user.get("/audit/entries", **filters, **cursor))
        items += page["items"]
        if not page["next"]:
            return items
        cursor = {"cursor": page["next"]}


def test_paging_gives_every_entry_once_newest_first_and_is_logged_as_one_reading(service, trial, monkeypatch):
    monkeypatch.setattr("app.audit.reader.STEP", 7)
    for module in ("app.core.pagination", "app.audit.entries"):
        monkeypatch.setattr(f"{module}.PAGE_SIZE", 4)
    for n in range(6):
        trial.enroll(f"P{n}")
    items = all_pages(trial.auditor)
    assert [item["seq"] for item in items] == list(range(len(trial.entries()) - 1, 0, -1))
    assert [item["sentence"] for item in items].count("Read the log.") == 1
    assert ok(trial.analyst.get("/audit/entries"))["items"][0]["actor"]["name"] == trial.analyst.name
    for cursor in ("zz", b"-1".hex().upper(), "39" * 30):
        refused(trial.auditor.get("/audit/entries", cursor=cursor), 422, "invalid_request")


@pytest.mark.parametrize(("stored", "typed"), [("Ab.1", "aB.1"), ('a"\\b', 'A"\\B'), ("Straße", "STRASSE")])
def test_filters_match_whole_values_in_any_form(sqlite, stored, typed):
    trial = sqlite.trial()
    trial.enroll("first", on_behalf_of=stored)
    trial.enroll(stored + "0", on_behalf_of=stored + "0")
    correction = WHY | {"kind": "participant", "participant": stored}
    ok(trial.investigator.post("/enrollments/AAA01/corrections", correction))
    corrected, enrolled = all_pages(trial.auditor, participant=typed)
    assert (corrected["event"], enrolled["sentence"]) == ("enrollment.corrected", "Enrolled first as AAA01.")
    assert all_pages(trial.auditor, actor=typed) == [enrolled]
    assert all_pages(trial.auditor, since=enrolled["time"], until=enrolled["time"]) == [enrolled]
    assert all_pages(trial.auditor, participant=typed, actor=trial.investigator.name) == [corrected]
    assert all_pages(trial.auditor, participant="nobody") == []


@pytest.mark.parametrize("damage", ["changed", "deleted", "emptied"])
def test_an_entry_that_fails_its_check_is_never_shown(service, trial, damage):
    auditor = trial.auditor
    trial.enroll("P1")
    trial.enroll("P2")
    seq = trial.entries("enrollment.assigned")[0]["seq"]
    service.drop_triggers()
    where = f"WHERE log = 'trial/demo' AND seq = {seq}"
    (row,) = service.sql(f"SELECT * FROM entries {where}")
    line = bytes(row["line"]).replace(b'"P1"', b'"P9"') if damage == "changed" else b""
    service.put_back("entries", row | {"line": line}, "log", "seq")
    if damage == "deleted":
        service.sql(f"DELETE FROM entries {where}")
    page = ok(auditor.get("/audit/entries"))
    assert (page["broken_at"], page["items"][-1]["seq"]) == (seq, seq + 1)
    found = ok(auditor.get("/audit/entries", participant="P9"))
    assert (found["broken_at"], found["items"]) == (seq, [])
    verdict = ok(auditor.post("/audit/verification", {}))
    assert not verdict["verified"]
    assert f"Entry {seq} is bad" in verdict["reason"]


def test_a_kept_checkpoint_counts_and_the_wrong_file_is_no_finding(sqlite):
    trial = sqlite.trial()
    trial.enroll("P1")

    def verify(note):
        return trial.auditor.post("/audit/verification", {"checkpoint": note})

    kept = trial.first_checkpoint
    assert "were fixed beforehand, provided" in " ".join(ok(verify(kept.replace("\n", "\r\n")))["proved"])
    assert "beforehand" not in " ".join(ok(verify(None))["proved"])
    assert not ok(verify(kept.replace("demo\n", "demo\n1")))["verified"]
    for wrong in ("", "hello", sqlite.admin.get("/v1/audit/checkpoint").text):
        refused(verify(wrong), 422, "invalid_request")
    assert ok(sqlite.admin.post("/v1/audit/verification", {}))["verified"]
