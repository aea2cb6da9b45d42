"""A drug trial's pages, in a browser."""

from playwright.sync_api import expect

from tests.console.test_enrolling import FORM, PHONE, click
from tests.console.test_running_in_browser import step
from tests.support.client import ok
from tests.support.console import MARKUP, PASSWORD, assert_sound, signed_in
from tests.support.drugs import RESUPPLY, correct, on_shelf, stocked, with_kits

LONG_NAME = "Methylprednisolone-acetate/hydroxychloroquine 1000 mg modified-release"


def test_a_parcel_goes_from_the_pharmacist_to_a_participants_visit(sqlite, browse):
    trial = with_kits(sqlite, RESUPPLY, depot=0)
    nurse = browse(trial.user("enroller", ["AAA"]), viewport=PHONE)
    click(nurse, "Enroll")
    expect(nurse.get_by_text("AAA cannot enroll")).to_be_visible()

    page = browse(trial.pharmacist)
    page.goto("/trials/demo")
    expect(page.locator(".stats")).to_contain_text("Sites that can enroll0 of 2")
    page.goto("/trials/demo/kits")
    labels = {
        "Treatment kits": "20",
        "Control kits": "20",
        "Lot (optional)": MARKUP,
        "Expires (optional)": "2099-01-31",
    }
    step(page, "Generate kits", "Add them to the depot", labels)
    assert_sound(page)
    page.get_by_label("Site", exact=True).first.select_option("AAA")
    click(page, "Pick the first order")
    assert not {"Treatment", "Control"} & set(page.locator("main").inner_text().split())
    slip = page.url

    nurse.goto(slip)
    assert_sound(nurse)
    nurse.get_by_label("its kits can be used").check()
    click(nurse, "Confirm the order")
    assert_sound(nurse)
    trial.enroll("P1")
    nurse.goto("/trials/demo/enrollments/AAA01")
    click(nurse, "Dispense at a visit")
    nurse.get_by_label("month-6").check()
    click(nurse, "Dispense the kits")
    expect(nurse.get_by_text("Give kits")).to_be_visible()
    assert_sound(nurse)
    given = nurse.locator("#kit").inner_text()
    nurse.reload()
    expect(nurse.get_by_text("Give kit")).to_have_count(0)

    page.goto("/trials/demo/kits")
    expect(page.get_by_role("heading", name="To pack")).to_be_visible()
    page.get_by_label("A kit's code").fill(given)
    click(page, "Show its history")
    expect(page.get_by_text("the kits of the visit month-6")).to_be_visible()
    assert_sound(page)


def test_a_doctor_with_a_box_sees_who_it_is_and_then_the_arm(sqlite, browse):
    named = [{"code": code, "name": f"{LONG_NAME} {code}"} for code in "TC"]
    trial = stocked(sqlite, arms=named, contacts=[{"name": MARKUP, "phone": "0123"}])
    kit = trial.enroll("P1")["kit"]
    page = browse(trial.investigator, viewport=PHONE)
    for box, who in ((kit, "P1"), (on_shelf(trial)[0], "No record names this kit")):
        page.goto("/trials/demo/unblind")
        expect(page.get_by_role("table")).to_contain_text("0123")
        page.get_by_label("Participant id, number or kit").fill(box.lower())
        click(page, "Find")
        expect(page.locator("main")).to_contain_text(who)
        assert LONG_NAME not in page.content()
        assert_sound(page)
        page.get_by_label("Reason").fill("collapse")
        page.get_by_label("Your password").fill(PASSWORD)
        click(page, "Show the arm")
        logged = [entry for entry in trial.entries() if entry["event"] != "log.exported"]
        page.reload()
        expect(page.locator("#arm")).to_have_text(f"{LONG_NAME} {trial.arm_of[box]}")
        assert [entry for entry in trial.entries() if entry["event"] != "log.exported"] == logged
        assert_sound(page)
    page.goto("/trials/demo/participants")
    expect(page.get_by_role("table")).to_contain_text("Unblinded")


def test_only_whoever_unblinded_is_shown_the_arm_again(sqlite):
    trial = stocked(sqlite)
    trial.enroll("P1")
    asker, colleague = signed_in(trial.investigator), signed_in(trial.user("investigator"))
    assert 'id="arm"' in asker.post("~/unblind", number="AAA01", reason="x", password=PASSWORD).text
    assert 'id="arm"' not in colleague.get("~/unblind/arm", number="AAA01").text


def test_only_a_first_issue_says_give_kit(sqlite):
    trial = stocked(sqlite)
    doctor = signed_in(trial.investigator)
    assert "Give kit" in doctor.post("~/enroll/confirm", **FORM).text
    ok(correct(trial, "AAA01", "withdrawn"))
    assert "Marks: withdrawn" in doctor.post("~/enroll", **FORM).text
    again = doctor.post("~/enroll/confirm", **FORM).text
    assert not any(words in again for words in ("Give kit", "notice good"))
    assert all(words in again for words in ("by investigator-demo", "has withdrawn"))
    assert "all the same" in doctor.get("~/enrollments/AAA01/kit").text


def test_each_kind_of_correction_has_its_form(sqlite):
    trial = stocked(sqlite)
    trial.enroll("P2")
    trial.enroll("P1")
    doctor = signed_in(trial.user("investigator", ["AAA"]))
    typed = [
        ("participant", {"participant-participant": "P1", "clash": "swap"}),
        ("kit_given", {"kit_given-kit": on_shelf(trial)[0]}),
        ("withdrawn", {}),
        ("reinstated", {}),
        ("site", {"site-site": "BBB"}),
    ]
    for kind, fields in typed:
        assert f'value="{kind}"' in doctor.get("~/enrollments/AAA01/correct").text
        assert doctor.post("~/enrollments/AAA01/correct", kind=kind, reason="x", **fields).status_code == 200
    corrected = ok(trial.analyst.get("/enrollments/AAA01"))["corrected"]
    assert (corrected["participant"], corrected["site"], corrected["flags"]) == ("P1", "BBB", [])
