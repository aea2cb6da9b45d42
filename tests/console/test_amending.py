"""Amending, reopening and discarding in the console."""

from playwright.sync_api import expect

from tests.console.test_enrolling import click
from tests.support.client import WHY, ok
from tests.support.console import MARKUP, assert_sound, signed_in


def test_an_arm_is_added_after_a_page_that_says_what_will_happen(sqlite, browse):
    trial = sqlite.trial(title=MARKUP, blinding="blinded", release_approvals=1)
    trial.enroll("P1")
    page = browse(trial.statistician)
    page.goto("/trials/demo/design")
    click(page, "Amend the design")
    assert_sound(page)
    click(page, "Add an arm")
    page.get_by_label("Arm 3 code").fill("D")
    click(page, "Review the amendment")
    expect(page.get_by_text("cannot hold the ratio")).to_be_visible()
    page.get_by_label("Block sizes").fill("6")
    click(page, "Review the amendment")
    expect(page.get_by_text("Added the arm D")).to_be_visible()
    expect(page.get_by_text("retires 4 lists with 47 unused slots")).to_be_visible()
    assert_sound(page)
    page.get_by_label("Reason").fill("Protocol 2")
    click(page, "Amend the trial")
    assert trial.entries("trial.amended") == []
    page.get_by_label("Retire the lists").check()
    click(page, "Amend the trial")
    expect(page.get_by_text("Protocol 2")).to_be_visible()
    assert_sound(page)
    (entry,) = trial.entries("trial.amended")
    assert {change["field"] for change in entry["data"]["changes"]} == {"the arm D", "method", "ratio"}


def test_an_amendment_of_a_design_that_has_changed_since_is_refused(sqlite):
    trial = sqlite.trial()
    visitor = signed_in(trial.statistician)
    reply = visitor.post(
        "~/design/amend/confirm", **WHY, changes='{"title": "Mine"}', shown="an older design"
    )
    assert "changed after you opened it" in reply.text
    assert ok(trial.statistician.get())["title"] == "Demo"


def test_discarding_and_reopening(sqlite):
    draft = sqlite.draft(id="draft")
    assert "discarded" in signed_in(draft.statistician).post("/trials/draft/design/discard", sure="yes").text
    trial = sqlite.trial()
    ok(trial.statistician.post("/close", WHY))
    assert "paused, with new lists" in signed_in(trial.statistician).post("~/manage/reopen", **WHY).text
