"""The Run journey over plain HTTP."""

import json
import re
from concurrent.futures import ThreadPoolExecutor

import pytest

from app.console.recruitment import by_month, chart
from app.integrations.redcap import api
from app.reports.summaries import Recruited
from tests.support.client import WHY, ok
from tests.support.connected import READY, Connected, settings
from tests.support.console import PASSWORD, signed_in
from tests.support.designs import MINIMIZATION
from tests.support.redcap import TOKEN, Redcap

KITS = {"blinding": "blinded", "kits": {}}
BOTH = {"count-0": "3", "count-1": "3"}


def form_key(visitor, path):
    return re.search(r'name="idempotency_key" value="([^"]+)"', visitor.get(path).text)[1]


def sizes(trial):
    return {each["list"]: each["slots"] for each in ok(trial.statistician.get("/lists"))["items"]}


def test_the_chart_keeps_empty_months_and_ends_at_the_total():
    rows = [("AAA", "2025-11", 4), ("BBB", "2025-11", 1), ("AAA", "2026-01", 2)]
    report = [Recruited(site=site, month=month, enrolled=count, outside=0) for site, month, count in rows]
    months = by_month(report, "2026-02")
    assert [(m.name, m.total) for m in months] == [
        ("Nov 2025", 5),
        ("Dec 2025", 5),
        ("Jan 2026", 7),
        ("Feb 2026", 7),
    ]
    assert chart(months).points == [(0, 100), (25, 37.5), (50, 37.5), (75, 12.5), (100, 12.5)]
    assert [count for _, count in chart(months).levels] == [0, 2, 4, 6, 8]


def test_the_overview_shows_site_staff_their_own_sites_and_no_lists(sqlite):
    trial = sqlite.draft(slots_per_stratum=4)
    statistician, nurse = signed_in(trial.statistician), signed_in(trial.user("enroller", ["AAA"]))
    assert "then seal it" in statistician.get("~").text
    trial.seal()
    for at in range(5):
        trial.enroll(f"P{at}", "BBB" if at else "AAA")
    assert "BBB/low (0 left)" in statistician.get("~").text
    page = nurse.get("~").text
    assert 'id="enrolled">1<' in page
    assert not re.search("BBB|running low|locks|redcap", page)


def test_forms_sent_together_extend_generate_and_ship_once(service):
    trial = service.trial(**KITS)
    statistician, pharmacist = signed_in(trial.statistician), signed_in(trial.pharmacist)
    ok(trial.pharmacist.post("/kits", {"counts": {"T": 20, "C": 20}}))
    for visitor, page, step, fields in [
        (statistician, "~/lists", "extend", WHY | {"which": "all", "slots": "5"}),
        (pharmacist, "~/kits", "generate", BOTH),
        (pharmacist, "~/kits", "ship", BOTH | {"site": "AAA"}),
    ]:
        form = fields | {"idempotency_key": form_key(visitor, page)}
        with ThreadPoolExecutor(3) as pool:
            sent = [pool.submit(visitor.post, f"{page}/{step}", **form) for _ in range(3)]
        replies = sorted((each.result() for each in sent), key=lambda reply: reply.status_code)
        assert [reply.status_code for reply in replies] == [200, 200, 200]
    assert set(sizes(trial).values()) == {17}
    assert [each["available"]["T"] for each in ok(trial.pharmacist.get("/kits/stock"))["items"]] == [20, 3, 0]
    again = WHY | {"which": "ticked", "lists": "AAA/low", "slots": "1"}
    ok(statistician.post("~/lists/extend", **again, idempotency_key=form_key(statistician, "~/lists")))
    assert sizes(trial) == {"AAA/low": 18, "AAA/high": 17, "BBB/low": 17, "BBB/high": 17}
    trial.verify()


def test_amendments_and_their_mistakes(sqlite):
    trial = sqlite.trial()
    visitor = signed_in(trial.statistician)
    for path, fields, blamed in [
        ("lists/extend", {"which": "ticked", "slots": "4"}, "which"),
        ("lists/extend", {"which": "all", "slots": "1.5"}, "slots"),
        ("lists/extend", {"which": "all", "slots": "9999999"}, "slots"),
        ("manage/sites", {"code": "aaa"}, "code"),
        ("manage/levels", {"factor": "risk", "level": "LOW"}, "level"),
        ("manage/caps", {"limit": "-1"}, "limit"),
        ("manage/deactivate", {}, "site"),
        ("manage/close", {}, "sure"),
    ]:
        reply = visitor.post(f"~/{path}", **WHY, **fields)
        assert (reply.status_code, f'-{blamed}-error">' in reply.text) == (422, True), path
        assert ">because</textarea>" in reply.text
    for path, fields in [
        ("sites", {"code": "CCC"}),
        ("levels", {"factor": "risk", "level": "mid"}),
        ("deactivate", {"site": "AAA"}),
        ("deactivate", {"site": "BBB"}),
        ("reactivate", {"site": "AAA"}),
        ("caps", {"limit": "9"}),
        ("caps", {"limit": "5", "site": "AAA", "level-0": "low"}),
        ("caps", {"limit": "6", "site": "AAA", "level-0": "low"}),
        ("caps/remove", {"scope": "the trial"}),
        ("pause", {}),
    ]:
        ok(visitor.post(f"~/manage/{path}", **WHY, **fields))
    view = ok(trial.statistician.get())
    assert view["caps"] == [{"limit": 6, "site": "AAA", "stratum": {"risk": "low"}}]
    assert [site["active"] for site in view["sites"]] == [True, False, True]
    assert len(sizes(trial)) == 9
    assert "and this needs it to be open" in visitor.post("~/manage/pause", **WHY).text
    assert "open again" in visitor.post("~/manage/resume", **WHY).text


def test_a_further_file_extends_an_imported_list(sqlite):
    trial = sqlite.draft(method={"kind": "imported"}, slots_per_stratum=None, factors=None)
    ok(trial.statistician.request("PUT", "/list", content=b"site,arm\nAAA,T\nAAA,C\nBBB,C\nBBB,T\n"))
    visitor = signed_in(trial.seal().statistician)
    form = WHY | {"sure": "yes", "arm_column": "given", "idempotency_key": form_key(visitor, "~/lists")}
    bad, good = ({"file": ("more.csv", b"site,given\nAAA,C\nAAA," + arm)} for arm in (b"X", b"T"))
    assert 'file-error">' in visitor.post("~/lists/upload", bad, **form).text
    assert "Sealed 2 more slots" in visitor.post("~/lists/upload", good, **form).text
    assert visitor.post("~/lists/upload", good, **form).status_code == 200
    assert sizes(trial) == {"AAA": 4, "BBB": 2}


def test_kits_are_uploaded_shipped_by_code_and_marked(sqlite):
    trial = sqlite.trial(**KITS)
    visitor, local = signed_in(trial.pharmacist), signed_in(trial.user("pharmacist", ["AAA"]))
    file = {"file": ("kits.csv", b"kit,arm\nK 1,T\nK 2,C\nK 3,C\nK 4,T\n")}
    assert "Added 4 kits" in visitor.post("~/kits/upload", file).text
    assert "Recorded 2 kits" in visitor.post("~/kits/ship", site="AAA", kits="k 1\r\nK 2\r\n").text
    marking = WHY | {"status": "damaged", "sure": "yes"}
    assert 'kits-error">' in local.post("~/kits/mark", kits="K 3", **marking).text
    assert "Marked 1 kit as damaged" in local.post("~/kits/mark", kits="K 2", **marking).text
    assert re.findall(r'"kit"><a [^>]*>(.*?)<', local.get("~/kits/list", status="available").text) == ["K 1"]
    assert local.get("~/kits/export").content == trial.user("pharmacist", ["AAA"]).get("/kits/export").content
    assert "Generate kits" not in local.get("~/kits").text


def test_reports_hold_what_the_api_gives_that_role(sqlite):
    trial = sqlite.trial(blinding="blinded")
    trial.enroll("P1")
    ok(trial.investigator.post("/enrollments/AAA01/unblinding", WHY))
    for user, oversees in [(trial.enroller, False), (trial.analyst, True)]:
        visitor = signed_in(user)
        page = visitor.get("~/reports").text
        assert ("SPIRIT" in page, "AAA01" in page) == (oversees, oversees)
        assert visitor.get("~/reports/export", format="csv").content == user.get("/export").content
        assert "block size was" not in visitor.get("~/reports", version="final").text
    assert visitor.get("~/reports/export", format="xlsx").content.startswith(b"PK")
    assert "<ODM" in visitor.get("~/reports/export", format="odm").text
    assert visitor.get("~/reports/export", format="pdf").status_code == 422
    assert "block size was 4" in signed_in(trial.statistician).get("~/reports", version="final").text


def test_the_release_needs_the_tick_the_password_and_both_roles(sqlite):
    trial = sqlite.trial()
    trial.enroll("P1")
    ok(trial.statistician.post("/close", WHY))
    statistician, analyst = signed_in(trial.statistician), signed_in(trial.analyst)
    form = WHY | {"database_locked": "yes", "password": PASSWORD}
    for name in form:
        assert f'{name}-error">' in statistician.post("~/release", **form | {name: ""}).text
    assert trial.entries("release.approved") == []
    assert "Waiting for the analyst." in statistician.post("~/release", **form).text
    assert analyst.get("~/release/bundle").status_code == 409
    assert "The trial is released" in analyst.post("~/release", **form).text
    assert trial.verify_release(analyst.get("~/release/bundle").content.splitlines()).enrollments == 1


@pytest.fixture
def redcap(monkeypatch):
    monkeypatch.setattr(api, "GAP_MS", 0)
    running = Redcap()
    yield running
    running.stop()


def test_redcaps_queue_and_reconciliation_show_no_code(sqlite, redcap):
    trial = sqlite.trial()
    visitor = signed_in(trial.statistician)
    assert "How to connect" in visitor.get("~/redcap").text
    connected = Connected(trial, redcap)
    connected.save("R1", **READY)
    trial.enroll("elsewhere")
    queue, compared = (
        visitor.get("~/redcap", status="written").text,
        visitor.post("~/redcap/reconciliation").text,
    )
    assert ">R1<" in queue
    assert "Found 1 discrepancy" in compared
    assert not any(connected.code(name) in queue + compared for name in ("R1", "elsewhere"))
    assert "looking now" in signed_in(trial.enroller).post("~/redcap/poll").text
    assert signed_in(trial.user("enroller", ["AAA"])).get("~/redcap").status_code == 403


@pytest.mark.parametrize(
    "changes", [KITS | {"factors": None, "release_approvals": 1}, {"method": MINIMIZATION}]
)
def test_the_menus_pages_open_in_every_state_of_an_empty_trial(sqlite, changes):
    trial = sqlite.draft(**changes)
    visitors = [signed_in(user) for user in (trial.statistician, trial.pharmacist, trial.analyst)]
    locked = WHY | {"database_locked": True}
    for step, body in [(None, None), ("/seal", None), ("/pause", WHY), ("/close", WHY), ("/release", locked)]:
        if step:
            ok(trial.statistician.post(step, body))
        for visitor in visitors:
            paths = re.findall(r'<li><a href="(/trials/demo[^"]*)"', visitor.get("~").text)
            assert paths
            for path in set(paths) - {"/trials/demo/design", "/trials/demo/audit"}:
                assert visitor.get(path).status_code == 200, (step, path)


def test_a_form_that_is_loaded_again_after_a_lost_answer_does_nothing_twice(sqlite):
    trial = sqlite.trial()
    visitor = signed_in(trial.statistician)

    def extend():
        key = form_key(visitor, "~/lists")
        return visitor.post("~/lists/extend", **WHY, which="all", slots="5", idempotency_key=key)

    cookies_before = dict(visitor.http.cookies)
    extend()
    visitor.http.cookies = cookies_before
    assert "Nothing more was done" in extend().text
    assert set(sizes(trial).values()) == {17}
    extend()
    assert set(sizes(trial).values()) == {22}


def test_redcap_is_checked_connected_and_disconnected(sqlite, redcap):
    trial = sqlite.trial()
    nurse = signed_in(trial.enroller)
    typed = {"settings": json.dumps(settings(redcap, token=None)), "token": TOKEN}
    assert "neither a JSON object nor TOML" in nurse.post("~/redcap/connect", settings="url: x").text
    checked = nurse.http.post(
        "/trials/demo/redcap/check", data={"csrf": nurse.csrf, "form": "/trials/demo/redcap/connect", **typed}
    )
    assert "The project matches the design" in checked.text
    connected = nurse.post("~/redcap/connect", **typed)
    assert "/redcap/trigger/" in connected.text
    assert TOKEN not in checked.text + connected.text
    assert "is not connected" in nurse.post("~/redcap/disconnect", sure="yes").text
