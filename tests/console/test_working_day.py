"""A trials unit's ordinary day, in a browser at a phone's width."""

import pytest
from playwright.sync_api import expect

from tests.people.test_people import STAFF
from tests.pictures import click
from tests.support.client import ok
from tests.support.console import PASSWORD, assert_sound, signed_in

PHONE = {"viewport": {"width": 360, "height": 740}}
SITES = [{"code": "AAA", "name": "Auckland City", "time_zone": "Pacific/Auckland"}, {"code": "BBB"}]
CONSENT = [{"name": "consent", "text": "Has consented"}]


@pytest.fixture
def trial(sqlite):
    contacts = [{"name": "Pharmacy on call", "phone": "555 0100"}]
    return sqlite.trial(
        sites=SITES, eligibility=CONSENT, contacts=contacts, target=40, participant_pattern="S-[0-9]{3}"
    )


def fill_in(page, participant):
    page.goto("/trials/demo/enroll")
    page.get_by_label("Participant id").fill(participant)
    page.get_by_label("high").check()
    page.get_by_label("Has consented").check()


def sign_in(page, user):
    page.get_by_label("Name").fill(user.name)
    page.get_by_label("Password").fill(PASSWORD)
    click(page, "Sign in")


@pytest.mark.parametrize("java_script_enabled", [True, False])
def test_back_after_enrolling_shows_no_error_and_no_earlier_answer(trial, browse, java_script_enabled):
    page = browse(trial.user("enroller", ["AAA"]), java_script_enabled=java_script_enabled, **PHONE)
    fill_in(page, "S-001")
    expect(page.get_by_text("such as S-000")).to_be_visible()
    click(page, "Review")
    click(page, "Confirm and enroll")
    for _ in range(2):
        page.go_back()
        expect(page.get_by_label("Participant id")).to_have_value("")
        expect(page.locator("input:checked")).to_have_count(0)


def test_the_printed_confirmation_suits_a_site_file(trial, browse):
    nurse = trial.user("enroller", ["AAA"], name="nurse")
    ok(nurse.enroll("S-001", eligibility={"consent": True}), 201)
    page = browse(nurse, **PHONE)
    page.goto("/trials/demo/participants?q=-00")
    assert_sound(page)
    click(page, "S-001")
    page.emulate_media(media="print")
    text = page.locator("main").inner_text()
    for wanted in ("Auckland City", " NZ", "by nurse", "Has consented", "555 0100", "Signature"):
        assert wanted in text


def test_an_ended_session_comes_back_to_what_was_typed_and_for_its_typist_alone(trial, browse):
    nurse = trial.user("enroller", ["AAA"])
    other = trial.user("enroller", ["AAA"])
    signed_in(other)
    page = browse(nurse, **PHONE)
    for returning, kept in ((nurse, 1), (other, 0)):
        fill_in(page, "S-007")
        trial.service.sql("DELETE FROM sessions")
        click(page, "Review")
        expect(page.locator(".notice.warn")).to_contain_text("nothing was done")
        sign_in(page, returning)
        expect(page.locator("input[value=S-007]")).to_have_count(kept)
        expect(page.locator("input[value=high]:checked")).to_have_count(kept)
    assert trial.entries("enrollment.assigned") == []


def test_a_manager_invites_staff_and_runs_the_sites(trial, browse):
    page = browse(trial.manager, **PHONE)
    click(page, "People")
    assert_sound(page)
    click(page, "Invite a person")
    page.get_by_label("Name", exact=True).fill("assessor-2")
    page.get_by_label("Role").select_option("investigator")
    click(page, "Create the invitation")
    expect(page.get_by_text("Either tick this, or choose their sites")).to_be_visible()
    assert_sound(page)
    page.get_by_label("Auckland City").check()
    page.get_by_label("Show them no arm").check()
    click(page, "Create the invitation")
    (grant,) = ok(trial.manager.get("/v1/principals/assessor-2"))["grants"]
    assert (grant["sites"], grant["blinded"]) == (["AAA"], True)

    page.goto("/invitations")
    page.get_by_label("File", exact=True).set_input_files(
        {"name": "staff.csv", "mimeType": "text/csv", "buffer": STAFF.encode()}
    )
    click(page, "Preview")
    assert_sound(page)
    click(page, "Invite them all")
    expect(page.locator("code", has_text="/invitation/")).to_have_count(2)
    assert_sound(page)

    page.goto("/trials/demo/manage")
    page.get_by_text("Rename a site").click()
    form = page.locator("details[open]")
    form.get_by_label("Site").select_option("BBB")
    form.get_by_label("New time zone").fill("Europe/Paris")
    form.get_by_label("Reason").fill("Opened")
    assert_sound(page)
    click(page, "Change the site")
    page.get_by_text("Change whom sites can call").click()
    page.get_by_label("Contact 2 name").fill("Chief investigator")
    page.locator("details[open]").get_by_label("Reason").fill("Added")
    click(page, "Save the contacts")
    shown = ok(trial.manager.get())
    assert [site["time_zone"] for site in shown["sites"]] == ["Pacific/Auckland", "Europe/Paris"]
    assert len(shown["contacts"]) == 2


def test_the_design_form_takes_what_people_type(sqlite, browse):
    page = browse(sqlite.designer, **PHONE)
    page.goto("/design")
    page.get_by_text("Eligibility, caps, kits and release").click()
    typed = {
        "Id": "typed",
        "Arm 1 code": "A",
        "Arm 1 name": "Active",
        "Arm 2 code": "B",
        "Arm 2 name": "Usual",
        "Sites": "LDS\tLeeds, General\tEurope/London\nYRK\tYork",
        "Factor 1 name": "sex",
        "Factor 1 levels": "Male, Female",
        "Block sizes": "3",
        "Number of participants": "100",
        "Pattern of participant ids": "S-###",
        "An example id": "S-01",
        "Time zone": "Europe/Leeds",
    }
    for label, text in typed.items():
        page.get_by_label(label, exact=True).and_(page.locator(":visible")).fill(text)
    click(page, "Save the draft")
    assert set(page.locator("[aria-invalid]").evaluate_all("all => all.map(field => field.name)")) == {
        "block_sizes",
        "participant_example",
        "time_zone",
    }
    for label, text in {
        "Block sizes": "4, 6",
        "An example id": "S-001",
        "Time zone": "Europe/Dublin",
    }.items():
        page.get_by_label(label, exact=True).fill(text)
    page.wait_for_timeout(1100)  # The form drops a second press within a second.
    click(page, "Save the draft")
    page.goto("/trials/typed/design/seal")
    expect(page.get_by_label("Female")).to_be_visible()
    expect(page.get_by_text("The study id, such as S-001")).to_be_visible()
    assert_sound(page)
    saved = ok(sqlite.designer.get("/v1/trials/typed"))
    assert (saved["participant_pattern"], saved["slots_per_stratum"]) == ("S-[0-9][0-9][0-9]", 120)
    assert [(site["name"], site["time_zone"]) for site in saved["sites"]] == [
        ("Leeds, General", "Europe/London"),
        ("York", "Europe/Dublin"),
    ]

    click(page, "Start a new trial from this design")
    page.get_by_label("Id", exact=True).fill("copied")
    click(page, "Save the draft")
    assert ok(sqlite.designer.get("/v1/trials/copied"))["factors"] == saved["factors"]


def test_a_list_shows_arms_exactly_when_the_log_says_so(trial):
    arm = trial.enroll("S-001", eligibility={"consent": True})["arm"]["name"]
    for user, is_shown in ((trial.analyst, True), (trial.enroller, False)):
        assert (arm in signed_in(user).get("~/participants").text) == is_shown
        assert trial.entries("enrollments.listed")[-1]["data"]["revealed"] == is_shown


def test_the_overview_the_log_and_the_release(trial):
    trial.enroll("S-001", eligibility={"consent": True})
    auditor = signed_in(trial.auditor)
    assert "Target 40" in auditor.get("~").text
    assert auditor.get("~/audit", event="enrollment.assigned").text.count("<li>\n    <time") == 1
    trial.release()
    kept = {"checkpoint": ("first.txt", trial.first_checkpoint.encode())}
    assert "found nothing wrong" in auditor.post("~/release/verify", files=kept).text
