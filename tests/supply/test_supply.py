"""Lots, dates, orders, quarantine and returns."""

import io
from datetime import UTC, date, datetime, timedelta

import openpyxl
import pytest

from app.core.pagination import PAGE_SIZE
from app.supply.labels import read_expiry
from tests.support.client import WHY, ok, refused
from tests.support.drugs import RESUPPLY, generate, in_transit, on_shelf, stocked, with_kits
from tests.support.stories import assert_sound

FOUR = {"T": 4, "C": 4}


def in_days(count):
    return str(datetime.now(UTC).date() + timedelta(days=count))


def test_a_kit_near_its_expiry_is_not_given_until_its_date_is_extended(service, days):
    trial = with_kits(service, {"do_not_dispense_days": 10}, depot=0)
    refused(trial.pharmacist.post("/kits", {"counts": FOUR, "expires": in_days(-1)}), 422, "invalid_request")
    assert "warnings" not in generate(trial, FOUR, lot="L1", expires=in_days(11))
    ok(trial.pharmacist.post("/kits/shipments", {"site": "AAA", "counts": FOUR}))
    days.go_by(1)
    trial.enroll("P1")
    days.go_by(1)
    refused(trial.enroller.enroll("P2"), 409, "kits_unavailable")
    days.go_by(10)
    assert len(ok(trial.pharmacist.get("/kits", status="expired"))["items"]) == 7
    ok(trial.pharmacist.post("/kits/expiry", WHY | {"lot": "l1", "expires": in_days(90)}), 201)
    trial.enroll("P2")
    assert "'L2'" in generate(trial, {"T": 1}, lot="L2", expires=in_days(90))["warnings"][0]
    assert_sound(trial)


def test_an_order_is_in_transit_until_its_site_confirms_it(service):
    trial = with_kits(service, {}, depot=5)
    refused(
        trial.pharmacist.post("/kits/orders", {"site": "AAA", "counts": {"T": 6}}), 409, "kits_unavailable"
    )
    order = ok(trial.pharmacist.post("/kits/orders", {"site": "AAA", "counts": {"T": 5, "C": 5}}), 201)
    refused(trial.enroller.enroll("P1"), 409, "kits_unavailable")
    damaged, missing, *_ = (kit["code"] for kit in order["kits"])
    path = f"/kits/orders/{order['id']}/receipt"
    arrival = {"damaged": [damaged], "missing": [missing.lower()]}
    refused(trial.user("enroller", ["BBB"]).post(path, arrival), 404, "not_found")
    refused(trial.enroller.post(path, {"damaged": ["K0"]}), 422, "invalid_request")
    confirmed = ok(trial.enroller.post(path, arrival), 201)
    assert ok(trial.enroller.post(path, arrival), 200) == confirmed
    refused(trial.enroller.post(path, {}), 409, "wrong_state")
    assert "arm" not in repr([order, confirmed, ok(trial.enroller.get("/kits/shelf"))]).replace(
        "pharmacist", ""
    )
    trial.enroll("P1")

    quarantined, returned = on_shelf(trial)[:2]
    for status in ("quarantined", "available"):
        ok(trial.pharmacist.post("/kits/marks", WHY | {"kits": [quarantined], "status": status}), 201)
        assert (quarantined in on_shelf(trial)) == (status == "available")
    for kit in (quarantined, returned):
        ok(trial.pharmacist.post("/kits/returns", WHY | {"kits": [kit]}), 201)
    history = ok(trial.pharmacist.get("/kits/history", code=quarantined))["history"]
    events = ["added", "ordered", "received", "marked", "marked", "returned"]
    assert [event["event"] for event in history] == [f"kits.{name}" for name in events]
    *rows, total = trial.table(trial.pharmacist, "/kits/accountability")
    assert [total[name] for name in ("available", "dispensed", "damaged", "missing", "total")] == [
        "7",
        "1",
        "1",
        "1",
        "10",
    ]
    assert sum(int(row["total"]) for row in rows) == 10
    assert_sound(trial)


def test_the_list_reaches_every_kit_once(sqlite):
    trial = stocked(sqlite, depot=PAGE_SIZE + 30)
    trial.enroll("P1")
    written_off = [kit["code"] for kit in ok(trial.pharmacist.get("/kits", site=""))["items"]]
    ok(trial.pharmacist.post("/kits/marks", WHY | {"kits": written_off, "status": "damaged"}))
    page = ok(trial.pharmacist.get("/kits"))
    codes = [kit["code"] for kit in page["items"]]
    while page["next"]:
        page = ok(trial.pharmacist.get("/kits", cursor=page["next"]))
        codes += [kit["code"] for kit in page["items"]]
    assert sorted(codes) == sorted(trial.arm_of)


def upload_workbook(trial, rows, date_format="yyyy-mm-dd"):
    workbook = openpyxl.Workbook()
    for row in rows:
        workbook.active.append(row)
    for cells in workbook.active.iter_rows():
        for cell in cells:
            if cell.is_date:
                cell.number_format = date_format
    workbook.save(file := io.BytesIO())
    return trial.pharmacist.post("/kits/uploads", content=file.getvalue())


@pytest.mark.parametrize("run", [2, 3, 5])
def test_kits_that_are_numbered_in_equal_runs_are_refused(sqlite, run):
    trial = with_kits(sqlite, {}, depot=0)
    arms = ("T" * run + "C" * run) * (3 if run == 2 else 2)
    rows = [["kit", "arm"], *enumerate(arms, 101)]
    assert "their order" in refused(upload_workbook(trial, rows), 422, "invalid_list")


@pytest.mark.parametrize("lot", [date(2027, 3, 4), "2.20E+07"])
def test_a_lot_that_a_spreadsheet_changed_is_refused(sqlite, lot):
    trial = with_kits(sqlite, {}, depot=0)
    rows = [["kit", "arm", "lot"], [41, "T", "B1"], [17, "C", lot]]
    assert "Row 3: a spreadsheet has turned the lot" in refused(
        upload_workbook(trial, rows), 422, "invalid_list"
    )
    assert ok(trial.pharmacist.get("/kits"))["items"] == []


def test_an_expiry_shown_as_a_month_is_its_last_day_and_na_is_none(sqlite):
    trial = with_kits(sqlite, {}, depot=0)
    rows = [["kit", "arm", "lot", "expiry"], [41, "T", "B1", date(2099, 6, 1)], [17, "C", "NA", "NA"]]
    kits = ok(upload_workbook(trial, rows, "mmm-yy"), 201)["items"]
    assert {kit["code"]: (kit.get("lot"), kit.get("expires")) for kit in kits} == {
        "41": ("B1", "2099-06-30"),
        "17": (None, None),
    }


def test_an_expiry_column_that_is_not_read_is_warned_of(sqlite):
    trial = with_kits(sqlite, {}, depot=0)
    rows = [["kit", "arm", "Verfallsdatum"], [41, "T", date(2020, 1, 31)], [17, "C", date(2020, 1, 31)]]
    warnings = ok(upload_workbook(trial, rows), 201)["warnings"]
    assert any("'Verfallsdatum' was not read" in warning for warning in warnings)


def test_a_packers_file_gives_lots_dates_and_statuses(service):
    trial = with_kits(service, {}, depot=0)

    def upload(text, **options):
        return trial.pharmacist.post("/kits/uploads", content=text.encode(), **options)

    assert "one arm only" in refused(upload("kit,arm\n41,T\n17,T\n"), 422, "invalid_list")
    doubtful = "kit,arm,expiry\n41,T,01/02/2099\n17,C,01/02/2099\n"
    assert "two ways" in refused(upload(doubtful), 422, "invalid_list")
    ok(upload(doubtful, expires_column="none"), 201)
    ok(trial.pharmacist.post("/kits/marks", WHY | {"kits": ["41", "17"], "status": "damaged"}))
    reply = ok(
        upload("Kit,Arm,Batch,Expiry date,Status\n41,C,B1,12/2099,\n17,T,B1,2020-01-31,Expired\n"), 201
    )
    assert [(kit["arm"], kit["lot"], kit["expires"], kit["status"]) for kit in reply["items"]] == [
        ("T", "B1", "2020-01-31", "expired"),
        ("C", "B1", "2099-12-31", "available"),
    ]
    assert "1 kit of this file cannot be given" in reply["warnings"][-1]
    assert_sound(trial)


@pytest.mark.parametrize(
    "text",
    [
        "2027-12-31",
        "2027/12/31 00:00:00",
        "31.12.2027",
        "12/31/2027",
        "31-DEC-2027",
        "Dec 2027",
        "2027-12",
        "20271231",
        "December 31, 2027",
    ],
)
def test_an_expiry_is_read_as_packers_write_it(text):
    assert read_expiry(text) == date(2027, 12, 31)


@pytest.mark.parametrize("text", ["01/02/2027", "2027-02-30", "46752", "31/12/27", "soon 2027"])
def test_a_doubtful_expiry_is_not_guessed(text):
    assert read_expiry(text) is None


@pytest.mark.parametrize("kits", [{}, RESUPPLY], ids=["by hand", "resupply"])
def test_a_rehearsal_stocks_itself(sqlite, kits):
    trial = sqlite.draft(blinding="blinded", kits=kits)
    copy = ok(trial.statistician.post("/rehearsals"))["id"]
    body = {"participant": "P1", "site": "BBB", "stratum": {"risk": "low"}}
    assert ok(trial.statistician.post(f"/v1/trials/{copy}/enrollments", body), 201)["kit"]


def test_the_commands_take_a_kit_from_the_depot_to_its_unblinding(sqlite, run):
    trial = with_kits(sqlite, RESUPPLY, depot=0)

    def kit(*arguments, user=trial.pharmacist):
        return run("kit", arguments[0], "demo", *arguments[1:], user=user).out

    kit("generate", "--count", "T=20", "--count", "C=20", "--lot", "L1", "--expires", in_days(99))
    kit("order", "AAA")
    (order,) = in_transit(trial)
    assert order["id"] in kit("orders", user=trial.enroller)
    assert "L1" in kit("slip", order["id"])
    kit("receive", order["id"], "--damaged", order["kits"][0]["code"], user=trial.enroller)
    given = trial.enroll("P1")["kit"]
    kit("dispense", "AAA01", "--visit", "month-6", user=trial.enroller)
    assert in_days(200) in kit("set-expiry", "--lot", "L1", "--expires", in_days(200), "--reason", "new data")
    spare = on_shelf(trial)[0]
    assert spare in kit("shelf", user=trial.enroller)
    assert "Enrolled P1" in kit("history", given)
    assert "(all)" in kit("accountability")
    assert "needs_first_order" in kit("status", user=trial.statistician)
    assert "AAA01" in run("identify", "demo", given, user=trial.investigator).out
    assert "P1" in run("lookup", "demo", "--kit", given, user=trial.enroller).out
    kit("return", spare, "--reason", "surplus")
    run("unblind", "demo", "--kit", on_shelf(trial)[0], "--reason", "outage", user=trial.investigator)
    run(
        "correct",
        "demo",
        "AAA01",
        "--kind",
        "site",
        "--site",
        "BBB",
        "--reason",
        "moved",
        user=trial.investigator,
    )
