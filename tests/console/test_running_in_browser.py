"""The Run journey in a browser."""

from playwright.sync_api import expect

from tests.console.test_enrolling import click, drug_trial
from tests.support.client import WHY, ok
from tests.support.console import MARKUP, PASSWORD, assert_sound
from tests.support.receiver import Receiver
from tests.support.service import wait_for


def step(page, summary, button, fields):
    """Unfolds a form, fills it in and sends it."""
    form = page.locator("details.step", has=page.get_by_text(summary, exact=True))
    form.locator("summary").click()
    for label, value in fields.items():
        field = form.get_by_label(label, exact=value is not True)
        if value is True:
            field.check()
        else:
            (field.select_option if label in ("Site", "Factor") else field.fill)(value)
    click(page, button)


def test_the_statistician_amends_closes_and_approves(sqlite, browse):
    trial = drug_trial(sqlite)
    trial.enroll("P1", eligibility={"consent": True})
    page = browse(trial.statistician)
    page.goto("/trials/demo/manage")
    step(page, "Add a site", "Add the site", {"Code": "CCC", "Name (optional)": MARKUP})
    step(page, "Add a level", "Add the level", {"Factor": "risk", "New level": MARKUP})
    step(page, "Close the trial", "Close the trial", {"Reason": MARKUP})
    expect(page.get_by_text("Tick this to go on.")).to_be_visible()
    assert_sound(page)
    click(page, "Lists")
    page.get_by_label(f"CCC/{MARKUP.replace('/', '%2F')}").check()
    page.get_by_label("Those ticked above").check()
    page.get_by_label("More slots").fill("8")
    page.get_by_label("Reason").fill(MARKUP)
    page.get_by_role("button", name="Seal more slots").dblclick()
    expect(page.get_by_role("status")).to_have_text("Sealed 8 more slots for 1 list.", timeout=30_000)
    assert len(trial.entries("trial.extended")) == 1
    assert_sound(page)
    for name in ("Overview", "Reports", "REDCap"):
        page.get_by_label("This trial").get_by_role("link", name=name).click()
        page.wait_for_load_state()
        assert_sound(page)
    click(page, "Sites and states")
    step(page, "Close the trial", "Close the trial", {"Reason": "done", "is over": True})
    click(page, "Release")
    page.get_by_label("Reason").fill(MARKUP)
    page.get_by_label("database is locked").check()
    page.get_by_label("Your password").fill(PASSWORD)
    assert_sound(page)
    click(page, "Approve the release")
    expect(page.get_by_text("Waiting for the analyst.")).to_be_visible()


def test_the_pharmacist_supplies_and_the_analyst_sees_the_balance(sqlite, browse):
    arms = [{"code": "T", "name": MARKUP}, {"code": "C"}]
    trial = sqlite.trial(blinding="blinded", kits={}, arms=arms)
    page = browse(trial.pharmacist)
    click(page, "Kits")
    counts = {f"{MARKUP} kits": "3", "C kits": "3"}
    step(page, "Generate kits", "Add them to the depot", counts)
    assert_sound(page)
    step(page, "Record kits that have reached a site", "Record the shipment", counts | {"Site": "AAA"})
    assert_sound(page)
    assert trial.enroll("P1")["kit"] in page.locator(".kit").all_inner_texts()
    page.goto("/trials/demo/kits/list")
    assert_sound(page)
    page = browse(trial.analyst)
    click(page, "Balance")
    expect(page.get_by_role("row", name="Whole trial")).to_contain_text("1 (100%)")
    assert_sound(page)


def test_a_webhook_is_added_tested_resent_and_removed(sqlite, browse, request):
    trial, receiver = sqlite.trial(), Receiver()
    request.addfinalizer(receiver.stop)
    page = browse(trial.statistician)
    page.goto("/trials/demo/webhooks")
    page.get_by_label("Address").fill(MARKUP)
    click(page, "Add the webhook")
    expect(page.get_by_label("Address")).to_have_attribute("aria-invalid", "true")
    assert_sound(page)
    page.get_by_label("Address").fill(receiver.url)
    click(page, "Add the webhook")
    secret = page.locator("#secret").inner_text()
    assert secret.startswith("whsec_")
    assert_sound(page)
    click(page, "I have copied it")
    receiver.status = 410
    ok(trial.statistician.post("/pause", WHY))
    wait_for(lambda: ok(trial.statistician.get("/webhooks"))["items"][0]["state"] == "disabled")
    click(page, "Send a test")
    expect(page.get_by_role("status")).to_contain_text("not delivered")
    assert secret not in page.content()
    assert_sound(page)
    receiver.status = 204
    click(page, "Resend")
    wait_for(lambda: [message["type"] for message in receiver.messages].count("trial.paused") == 2)
    step(page, "Remove this webhook", "Remove the webhook", {"is dropped": True})
    assert ok(trial.statistician.get("/webhooks"))["items"] == []
