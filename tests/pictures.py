"""Make the manual's pictures again, from the real console: python -m tests.pictures

It needs Chromium. tests/test_docs.py takes the same walk through the pages.
"""

import shutil
import tempfile
import tomllib
from contextlib import contextmanager
from datetime import datetime, timedelta
from pathlib import Path
from unittest.mock import patch

from playwright.sync_api import expect, sync_playwright
from structlog.testing import capture_logs

from tests.console.conftest import QUIET
from tests.support.client import ok
from tests.support.console import PASSWORD, give_password
from tests.support.drugs import confirm_all
from tests.support.service import ROOT, Service

IMAGES = ROOT / "docs/images"
# Just wide enough to have the menu beside the page. A picture grows to its page's height.
WINDOW = {"width": 820, "height": 400}
MARGIN = 16
ENROLLED_BY_MONTH = [3, 6, 10, 14, 17]


def find_chromium():
    return shutil.which("chromium") or shutil.which("chromium-browser")


@contextmanager
def days_ago(days):
    """Set the service's clock back."""

    class Earlier(datetime):
        @classmethod
        def now(cls, tz=None):
            return datetime.now(tz) - timedelta(days=days)

    with patch("app.core.clock.datetime", Earlier):
        yield


def running_trial(service):
    """The drug trial of examples/, some months in, with lists running low."""
    design = tomllib.loads((ROOT / "examples/drug.toml").read_text())
    changes = {"title": "Example drug trial", "slots_per_stratum": 20, "target": 70}
    trial = service.trial(**design | changes)
    ok(trial.pharmacist.post("/kits", {"counts": {"A": 90, "P": 90}}))
    for site in ("AAA", "BBB"):
        ok(trial.pharmacist.post("/kits/orders", {"site": site}))

    count = 0
    for month, enrolled in enumerate(ENROLLED_BY_MONTH, start=1):
        with days_ago(30 * (len(ENROLLED_BY_MONTH) - month)):
            for _ in range(enrolled):
                confirm_all(trial)
                count += 1
                site = "BBB" if count % 3 == 0 else "AAA"
                risk = "low" if count % 2 else "high"
                trial.enroll(f"D-{count:03}", site, {"risk": risk}, eligibility={"consent": True})
    confirm_all(trial)
    return trial


def click(page, name):
    with page.expect_navigation():
        page.get_by_role("button", name=name).or_(page.get_by_role("link", name=name)).last.click()


def sign_in(browser, user):
    give_password(user)
    page = browser.new_page(base_url=user.service.url, viewport=WINDOW)
    page.goto("/")
    page.get_by_label("Name").fill(user.name)
    page.get_by_label("Password").fill(PASSWORD)
    click(page, "Sign in")
    return page


def photograph(page, file, with_menu=False, down_to="main > :visible"):
    """Save the page down to the last element that `down_to` finds, with nothing focused or pointed at."""
    page.evaluate("document.activeElement.blur(); window.scrollTo(0, 0)")
    page.mouse.move(0, 0)
    left = top = 0
    if not with_menu:
        content = page.locator("main").bounding_box()
        left = content["x"] - MARGIN
        top = content["y"]
    last = page.locator(down_to).last.bounding_box()
    bottom = last["y"] + last["height"] + MARGIN
    clip = {"x": left, "y": top, "width": WINDOW["width"] - left, "height": bottom - top}
    page.screenshot(path=file, clip=clip, full_page=True)


def enroll(page, folder):
    click(page, "Enroll")
    page.get_by_label("Participant id").fill("D-051")
    page.get_by_label("high").check()
    page.get_by_label("Has given written informed consent").check()
    photograph(page, folder / "enroll.png", with_menu=True)
    click(page, "Review")
    photograph(page, folder / "confirm.png")
    click(page, "Confirm and enroll")
    expect(page.locator("#kit")).to_be_visible()
    photograph(page, folder / "enrolled.png")


def correct(page, folder):
    click(page, "Record a correction")
    page.get_by_label("The stratum was wrong").check()
    page.get_by_label("low").check()
    page.get_by_label("Reason").fill("Misread the risk score")
    photograph(page, folder / "correct.png")
    click(page, "Record the correction")
    expect(page.get_by_text("(entered as high)")).to_be_visible()


def unblind(page, folder):
    click(page, "Emergency unblinding")
    page.get_by_label("Participant id, number or kit").fill("D-051")
    click(page, "Find")
    page.get_by_label("Reason").fill("Anaphylaxis; treatment depends on the arm")
    page.get_by_label("Your password").fill(PASSWORD)
    photograph(page, folder / "unblind.png", with_menu=True)
    click(page, "Show the arm")
    expect(page.locator("#arm")).to_be_visible()
    photograph(page, folder / "unblinded.png")


def take_pictures(service, folder):
    trial = running_trial(service)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=find_chromium(), args=[*QUIET, "--disable-lcd-text"]
        )
        page = sign_in(browser, trial.user("investigator", ["AAA"], name="investigator"))
        enroll(page, folder)
        correct(page, folder)
        unblind(page, folder)

        page = sign_in(browser, trial.user("statistician", name="statistician"))
        page.goto(f"/trials/{trial.id}")
        expect(page.get_by_text("running low")).to_be_visible()
        photograph(page, folder / "overview.png", with_menu=True, down_to="main table:visible")


def main():
    if not find_chromium():
        raise SystemExit("Install Chromium first.")
    with tempfile.TemporaryDirectory() as scratch, capture_logs():
        service = Service(Path(scratch) / "home").start()
        try:
            take_pictures(service, IMAGES)
        finally:
            service.stop()


if __name__ == "__main__":
    main()
