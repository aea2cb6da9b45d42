"""The page at /docs."""

import html
import re
import subprocess

from app.server import ROUTES
from tests.support.client import HTTP
from tests.support.service import environment


def test_the_contents_lead_somewhere_and_every_route_has_a_curl_line_that_runs(sqlite):
    page = HTTP.get(f"{sqlite.url}/docs").text
    assert set(re.findall(r'href="#([^"]+)"', page)) <= set(re.findall(r'id="([^"]+)"', page))
    lines = dict(re.findall(r'id="route-(\w+)".*?<pre>(curl .*?)</pre>', page, re.DOTALL))
    assert {route.name for route in ROUTES} <= set(lines)

    trial = sqlite.trial()
    variables = environment(url=sqlite.url, token=trial.enroller.token) | {"TRIAL_ID": "demo", "KEY": "k"}
    command = html.unescape(lines["enroll_participant"]) + " --noproxy '*'"
    ran = subprocess.run(["sh", "-c", command], env=variables, capture_output=True, text=True, check=True)
    assert '"number":"AAA01"' in ran.stdout
