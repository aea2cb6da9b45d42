import shutil

import pytest
from playwright.sync_api import sync_playwright

from tests.support.console import PASSWORD, give_password

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="module")
def browser(need):
    path = need(shutil.which("chromium") or shutil.which("chromium-browser"), "Chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def browse(browser):
    """Signs a user in, and returns the page. A broken policy, script or request fails the test."""
    contexts, trouble = [], []

    def browse(user, **options):
        give_password(user)
        options = {"viewport": {"width": 1200, "height": 800}} | options
        contexts.append(browser.new_context(base_url=user.service.url, **options))
        page = contexts[-1].new_page()
        page.set_default_timeout(30_000)
        page.on("pageerror", lambda error: trouble.append(error))
        page.on(
            "console",
            lambda message: "Content Security Policy" in message.text and trouble.append(message.text),
        )
        page.on(
            "request", lambda request: request.url.startswith(user.service.url) or trouble.append(request.url)
        )
        page.goto("/")
        page.get_by_label("Name").fill(user.name)
        page.get_by_label("Password").fill(PASSWORD)
        page.get_by_role("button", name="Sign in").click()
        page.wait_for_url("/")
        return page

    yield browse
    for context in contexts:
        context.close()
    assert trouble == []
