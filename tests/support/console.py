"""People at the console: over plain HTTP, which is quick, or in a browser."""

import re

import httpx
from axe_playwright_python.sync_playwright import Axe

from tests.support.client import ok

PASSWORD = "correct horse battery"
MARKUP = "<b>x</b>\"'&amp;"


class Visitor:
    """A browser with cookies and no JavaScript. A path that starts with ~ lies under the trial `demo`."""

    def __init__(self, service):
        self.service = service
        self.http = httpx.Client(
            base_url=service.url, verify=False, trust_env=False, follow_redirects=True, timeout=60
        )
        self.csrf = ""

    def _seen(self, response):
        if "html" in response.headers.get("content-type", "") and (
            found := re.search(r'name="csrf" value="(\w+)"', response.text)
        ):
            self.csrf = found[1]
        return response

    def get(self, path, **params):
        return self._seen(self.http.get(re.sub("^~", "/trials/demo", path), params=params or None))

    def post(self, path, files=None, **fields):
        path = re.sub("^~", "/trials/demo", path)
        return self._seen(self.http.post(path, data={"csrf": self.csrf, "form": path} | fields, files=files))

    def sign_in(self, name, password=PASSWORD, **more):
        self.get("/sign-in")
        return self.post("/sign-in", name=name, password=password, **more)


def give_password(user):
    visitor = Visitor(user.service)
    path = ok(user.service.admin.post(f"/v1/principals/{user.name}/invitation"), 201)["path"]
    visitor.get(path)
    assert "Your password is set" in visitor.post(path, new_password=PASSWORD, repeated=PASSWORD).text
    return visitor


def signed_in(user):
    visitor = give_password(user)
    assert visitor.sign_in(user.name).url.path != "/sign-in"
    return visitor


def assert_sound(page):
    """WCAG AA by axe, no sideways scrolling at 360 pixels, and no markup from a user's text."""
    options = {
        "runOnly": ["wcag2a", "wcag2aa", "wcag21a", "wcag21aa", "wcag22aa"],
        "resultTypes": ["violations"],
    }
    found = Axe().run(page, options=options)
    assert found.violations_count == 0, f"{page.url}\n{found.generate_report()}"
    size = page.viewport_size
    page.set_viewport_size({"width": 360, "height": 740})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360, page.url
    page.set_viewport_size(size)
    assert page.locator("b").count() == 0, page.url
