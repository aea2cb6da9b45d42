from playwright.sync_api import expect

from tests.console.test_enrolling import PHONE, click
from tests.support.console import assert_sound
from tests.support.designs import AGE, OPTIONAL, SECOND


def test_staff_type_an_age_exclude_an_arm_and_are_offered_the_second_stage(sqlite, browse):
    trial = sqlite.trial(
        **OPTIONAL,
        factors=[AGE, {"name": "country", "levels": ["BE", "NL"]}],
        sites=[{"code": "AAA", "levels": {"country": "BE"}}],
        randomizations=[SECOND | {"after": {"randomization": "main", "max_days": 21}}],
    )
    page = browse(trial.enroller, viewport=PHONE)
    click(page, "Enroll")
    page.get_by_label("Participant id").fill("P1")
    page.get_by_label("age").fill("645")
    page.get_by_label("D", exact=True).check()
    click(page, "Review")
    expect(page.get_by_text("outside the range of age").last).to_be_visible()
    assert_sound(page)
    page.get_by_label("age").fill("64,5")
    click(page, "Review")
    expect(page.locator("dl")).to_contain_text("young")
    assert_sound(page)
    click(page, "Confirm and enroll")
    click(page, "Randomize in second")
    click(page, "Review")
    click(page, "Confirm and enroll")
    expect(page.get_by_role("table")).to_contain_text("AAA01")
    assert_sound(page)
    first, second = (entry["data"] for entry in trial.entries("enrollment.assigned"))
    assert (first["stratum"], first["arms_offered"]) == ({"age": "young", "country": "BE"}, ["C", "T"])
    assert (second["participant"], second["randomization"]) == ("P1", "second")
