from playwright.sync_api import expect

from app.core.clock import earlier
from tests.support.client import ok
from tests.support.console import MARKUP, PASSWORD, assert_sound, signed_in
from tests.support.designs import expected_arms

PHONE = {"width": 360, "height": 740}
FORM = {"participant": "P1", "site": "AAA", "level-0": "low"}


def drug_trial(service):
    criteria = [{"name": "consent", "text": "Has given consent"}]
    trial = service.trial(
        blinding="blinded", kits={}, mode="test", seed=4, eligibility=criteria, title=MARKUP
    )
    counts = {"counts": {"T": 4, "C": 4}}
    ok(trial.pharmacist.post("/kits", counts))
    ok(trial.pharmacist.post("/kits/shipments", counts | {"site": "AAA"}))
    return trial


def click(page, name):
    with page.expect_navigation():
        page.get_by_role("button", name=name).or_(page.get_by_role("link", name=name)).last.click()


def test_enrolling_on_a_phone_and_back_reload_and_double_click_open_one_envelope(sqlite, browse):
    trial = drug_trial(sqlite)
    page = browse(trial.user("enroller", ["AAA"]), viewport=PHONE)
    assert_sound(page)
    click(page, "Enroll")
    page.get_by_label("Participant id").fill(MARKUP)
    click(page, "Review")
    expect(page.get_by_role("group", name="risk")).to_contain_text("Choose one.")
    expect(page.get_by_label("Participant id")).to_have_value(MARKUP)
    assert_sound(page)
    page.get_by_label("low").check()
    page.get_by_label("Has given consent").check()
    click(page, "Review")
    click(page, "Change the details")
    expect(page.get_by_label("low")).to_be_checked()
    click(page, "Review")
    assert_sound(page)
    assert trial.verify().enrollments == 0
    page.get_by_role("button", name="Confirm and enroll").dblclick()
    expect(page.locator("#code")).to_have_text("AAA01", timeout=30_000)
    expect(page.locator("#kit")).to_have_text(ok(trial.pharmacist.get("/enrollments/AAA01"))["kit"])
    expect(page.get_by_text("Test mode.")).to_be_visible()
    assert_sound(page)
    page.reload()
    page.emulate_media(media="print")
    expect(page.get_by_text("sealedlot receipt v1")).to_be_visible()
    page.emulate_media(media="screen")
    page.evaluate("history.back()")
    page.wait_for_timeout(200)
    assert trial.verify().enrollments == 1


def test_enrolling_and_unblinding_by_keyboard_alone_without_javascript(sqlite, browse):
    trial = sqlite.trial(blinding="blinded", mode="test", seed=4)
    page = browse(trial.user("investigator", ["AAA"]), java_script_enabled=False)

    def press(*keys):
        for key in keys[:-1]:
            page.keyboard.type(key[1:]) if key.startswith("=") else page.keyboard.press(key)
        with page.expect_navigation():
            page.keyboard.press(keys[-1])

    to_content = ("Tab", "Enter", "Tab")
    press(*to_content, "Tab", "Enter")
    press(*to_content, "=P1", "Tab", "Tab", "Space", "Tab", "Enter")
    press(*to_content, "Enter")
    expect(page.locator("#code")).to_have_text("AAA01")

    page.goto("/")
    press(*to_content, "Tab", "Tab", "Tab", "Enter")
    press(*to_content, "=p1", "Enter")
    press(*to_content, "=collapsed", "Tab", f"={PASSWORD}", "Enter")
    (arm,) = expected_arms(trial.design, "AAA", {"risk": "low"}, 1)
    expect(page.locator("#arm")).to_have_text({"T": "Treatment", "C": "Control"}[arm])


def test_investigating(sqlite, browse):
    trial = drug_trial(sqlite)
    first = trial.enroll("P1", eligibility={"consent": True})
    page = browse(trial.investigator)
    click(page, "Participants")
    assert_sound(page)
    page.get_by_label("Participant id, number or kit").fill("aaa01")
    click(page, "Find")
    click(page, "Record a correction")
    page.get_by_label("The id was wrong").check()
    page.get_by_label("The right id").fill(MARKUP)
    page.get_by_label("Reason").fill(MARKUP)
    assert_sound(page)
    click(page, "Record the correction")
    expect(page.get_by_text("(entered as P1)")).to_be_visible()
    click(page, "Replace the kit")
    page.get_by_label("Reason").fill("dropped")
    click(page, "Replace the kit")
    expect(page.locator("#kit")).not_to_have_text(first["kit"])
    click(page, "Unblind in an emergency")
    page.get_by_label("Reason").fill(MARKUP)
    page.get_by_label("Your password").fill("not it")
    click(page, "Show the arm")
    expect(page.get_by_text("That is not your password")).to_be_visible()
    assert trial.entries("participant.unblinded") == []
    assert_sound(page)
    page.get_by_label("Your password").fill(PASSWORD)
    click(page, "Show the arm")
    assert_sound(page)
    assert len(trial.entries("participant.unblinded")) == 1
    for path in ("/trials/demo/outside", "/account", "/sign-in", "/nowhere"):
        page.goto(path)
        assert_sound(page)


def test_a_form_sent_again_gets_the_same_envelope_and_is_not_cached(trial):
    nurse = signed_in(trial.enroller)
    replies = [nurse.post("~/enroll/confirm", **FORM) for _ in range(3)]
    assert {reply.url.path for reply in replies} == {"/trials/demo/enrollments/AAA01"}
    assert replies[0].headers["cache-control"] == "no-store"
    assert trial.verify([nurse.get("~/enrollments/AAA01/receipt").text]).enrollments == 1
    conflict = nurse.post("~/enroll", **FORM | {"site": "BBB"})
    assert conflict.status_code == 409
    assert 'participant-error">This id is already enrolled' in conflict.text
    assert trial.entries("call.refused")[0]["data"]["code"] == "participant_conflict"


def test_text_that_is_one_participants_id_and_anothers_number_unblinds_nobody(sqlite):
    trial = sqlite.trial(blinding="blinded")
    trial.enroll("AAA02")
    trial.enroll("P2")
    reply = signed_in(trial.investigator).post("~/unblind", who="AAA02", reason="now", password=PASSWORD)
    assert "This fits more than one" in reply.text
    assert trial.entries("participant.unblinded") == []


def test_an_outside_assignment(sqlite):
    reply = signed_in(sqlite.trial().investigator).post(
        "~/outside", **FORM, arm="T", reason="outage", assigned_at=earlier(3600)[:16]
    )
    assert "AAA~01T" in reply.text
    assert "Outside the service" in reply.text
