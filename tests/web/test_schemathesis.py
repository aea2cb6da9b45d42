"""Whatever a role sends, the reply is no 5xx and is one that openapi.json describes.

FUZZ_ROUNDS=3 makes the run much longer, and adds PostgreSQL.
"""

import itertools
from collections import defaultdict
from random import Random
from urllib.parse import quote

import pytest
import requests
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from schemathesis import GenerationMode
from schemathesis.core.failures import FailureGroup
from schemathesis.specs.openapi import checks

from app.audit.refusals import Allowance
from app.core.text import fold
from tests.support.client import HTTP, WHY, ok
from tests.support.designs import design
from tests.support.mutation import ROUNDS, changed, places
from tests.upgrades.fixture import ROLES, TRIALS, kept, serving, staffed, unpack
from tests.upgrades.make_fixture import LIST

# Between them, these reach nearly every route. The other roles are part of the soak.
WIDEST = ("admin", "statistician", "investigator", "pharmacist")
CHECKS = [
    schemathesis.checks.not_a_server_error,
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_schema_conformance,
]
# These come last, so that the others meet trials that are still running.
ENDINGS = ("/seal", "/deactivate", "/reactivate", "/pause", "/resume", "/close", "/release", "/revoke")
AWKWARD = ["a\0b", "\ud800", "", " ", "é" * 300, "-1", "9" * 30, "0000-00-00", "9999-12-31T23:59:59-23:59"]
AWKWARD += [2**31, 2**63, 10**30, -1, 1e308, None, {"\0": "\udfff"}]
# Generated text seldom names anything, so these take its place. Each call has its own {n}.
REAL = WHY | {
    "site": "AAA",
    "number": "AAA01",
    "participant": "new-{n}",
    "stratum": {"risk": "low"},
    "code": "S{n}",
    "factor": "risk",
    "level": "level-{n}",
    "slots": 4,
    "counts": {"T": 1, "C": 1},
    "name": "spare",
    "role": "auditor",
    "trial": "later-{n}",
    "grant_id": 1,
    "caps": [{"limit": 400, "site": "AAA"}],
    "url": "http://127.0.0.1/",
}
# What a call needs beyond its required fields, by the end of its route.
BODIES = {
    "POST /v1/trials": design(id="new-{n}", caps=REAL["caps"], participant_pattern=".+"),
    "PUT /v1/trials/{trial_id}": design(id="draft"),
    "/enrollments": {"stratum": REAL["stratum"], "on_behalf_of": "nurse"},
    "/enrollments/check": {"stratum": REAL["stratum"]},
    "/corrections": {"kind": "participant", "participant": "new-{n}"},
    "/outside-assignments": {"stratum": REAL["stratum"], "arm": "T", "assigned_at": "2026-01-05T09:00:00Z"},
    "/shipments": {"counts": REAL["counts"]},
    "/principals": {"name": "new-{n}", "grants": [{"role": "enroller", "trial": "open", "sites": ["AAA"]}]},
    "/grants": {"trial": "later-{n}"},
    "/list": LIST.encode(),
    "/uploads": b"kit,arm\nK-1,T\nK-2,C\n",
}


@pytest.fixture(params=["sqlite", "postgresql"] if ROUNDS > 1 else ["sqlite"])
def fuzzed(request, tmp_path, monkeypatch):
    """It has a trial in each state and may call no host, so no generated URL is ever visited."""
    monkeypatch.setattr(Allowance, "take", lambda _: True)
    url = request.getfixturevalue("postgres").new_database() if request.param == "postgresql" else None
    with serving(unpack(tmp_path / "home", url)) as service:
        assert service.settings.outbound_hosts == ""
        yield service


@pytest.fixture(scope="module")
def generated():
    """Generating takes longer than calling, so the roles share the cases."""
    return {}


def generate(operation):
    cases = []
    for mode, count in (GenerationMode.POSITIVE, 3), (GenerationMode.NEGATIVE, 2):

        @settings(
            max_examples=count * ROUNDS, phases=[Phase.generate], suppress_health_check=list(HealthCheck)
        )
        @given(operation.as_strategy(generation_mode=mode))
        def collect(case):
            cases.append(case)

        if mode is GenerationMode.POSITIVE or operation.body or operation.query:
            collect()
    return cases


def finished(value, n):
    """Large numbers within the limits are made small: a million slots would only take time."""
    if isinstance(value, dict):
        return {name: finished(each, n) for name, each in value.items()}
    if isinstance(value, list):
        return [finished(each, n) for each in value]
    if isinstance(value, str):
        return value.replace("{n}", str(n))
    return value % 500 if isinstance(value, int | float) and 500 < value <= 2_000_000 else value


def found_in(service):
    trial, blinded = (staffed(service, {"id": name}, kept("tokens.json")) for name in ("open", "blinded"))
    hook = ok(trial.statistician.get("/webhooks"))["items"][0]["id"]
    return {
        "webhook_id": hook,
        "delivery_id": ok(trial.statistician.get(f"/webhooks/{hook}/deliveries"))["items"][0]["id"],
        "secret": kept("expected.json")["trigger_path"].rpartition("/")[2],
        "kit": ok(blinded.analyst.get("/enrollments/AAA01"))["kit"],
        "kits": [ok(blinded.pharmacist.get("/kits", status="available"))["items"][0]["code"]],
        "entry": trial.entries("enrollment.corrected")[0]["seq"],
    }


class Fuzzer:
    def __init__(self, service, role):
        self.service, self.role, self.dice, self.calls = service, role, Random(role), itertools.count()
        self.http = requests.Session()
        self.http.trust_env = False
        self.headers = {"Authorization": f"Bearer {kept('tokens.json')[role]}"}
        self.real, self.statuses, self.faults = REAL | found_in(service), defaultdict(set), {}

    def _parts(self, case, realism):
        def mixed(fields):
            if not isinstance(fields, dict):
                return fields
            return fields | {
                k: self.real[k] for k in fields if k in self.real and self.dice.random() < realism
            }

        return {part: mixed(getattr(case, part)) for part in ("path_parameters", "query", "body")}

    def _sound(self, case):
        """The first case that is generated is the simplest. With real values, it should succeed."""
        parts = self._parts(case, 1)
        for ending, body in BODIES.items():
            if case.operation.label.endswith(ending) and case.operation.body:
                parts["body"] = parts["body"] | body if isinstance(body, dict) else body
        return parts

    def _spoilt(self, operation, sound):
        """The sound call with one awkward value, which gets further than a call that is all noise."""
        in_url = [("query", each.name) for each in operation.query]
        in_url += [("path_parameters", name) for name in sound["path_parameters"] if name != "trial_id"]
        every = [(path, str(value).encode(errors="surrogatepass")) for path in in_url for value in AWKWARD]
        every = [
            (path, quote(value, safe="") if path[0] != "query" else value) for path, value in every if value
        ]
        every += [(("body", *path), value) for path in places(sound["body"]) if path for value in AWKWARD]
        return [changed(sound, *each) for each in self.dice.sample(every, min(len(every), 6 * ROUNDS**2))]

    def call(self, generated, parts, trial):
        parts = finished(parts, next(self.calls))
        path = parts["path_parameters"]
        path |= {"trial_id": trial} if "trial_id" in path else {}
        path |= {"name": "spare"} if fold(str(path.get("name"))) in ROLES else {}
        case = generated.operation.Case(**parts, media_type=generated.media_type)
        response = case.call(self.service.url, self.http, self.headers, allow_redirects=False)
        label, status = case.operation.label, response.status_code
        self.statuses[label].add(status)
        try:
            case.validate_response(response, checks=CHECKS)
            if status >= 400:
                listed = case.operation.definition.raw["responses"][str(status)]["description"]
                assert f"`{response.json()['code']}`" in listed, "The code is not in the document."
        except (FailureGroup, AssertionError) as fault:
            why = [str(each)[:300] for each in getattr(fault, "exceptions", [fault])]
            self.faults.setdefault(f"{label} {status}", f"{why} {response.text[:300]} {parts!a:.600}")
        return status

    def fuzz(self, operation, cases):
        first, sound = cases[0], self._sound(cases[0])
        if self.role not in operation.definition.raw.get("x-roles", ["admin"]):
            self.call(first, sound, "open")
            return
        trials = TRIALS if "{trial_id}" in operation.path else TRIALS[:1]
        willing = [trial for trial in trials if self.call(first, sound, trial) < 300] or trials
        for parts in self._spoilt(operation, sound):
            self.call(first, parts, self.dice.choice(willing))
        for case in cases[1:]:
            self.call(case, self._parts(case, 0.8), self.dice.choice(willing))


def operations(service, change=lambda document: None):
    document = ok(HTTP.get(f"{service.url}/openapi.json"))
    change(document)
    found = [result.ok() for result in schemathesis.openapi.from_dict(document).get_all_operations()]
    return sorted(
        found, key=lambda each: [each.method == "delete", *map(each.path.endswith, reversed(ENDINGS))]
    )


@pytest.mark.parametrize(
    "role", [pytest.param(role, marks=[] if role in WIDEST else pytest.mark.soak) for role in ROLES]
)
def test_no_call_gets_a_server_error_or_a_reply_outside_the_schema(fuzzed, generated, role):
    fuzzer = Fuzzer(fuzzed, role)
    for operation in operations(fuzzed):
        if operation.label not in generated:
            generated[operation.label] = generate(operation)
        fuzzer.fuzz(operation, generated[operation.label])
    assert not fuzzer.faults, "\n".join(f"{where}: {why}" for where, why in fuzzer.faults.items())
    assert not any(seen & {401, 429} for seen in fuzzer.statuses.values())
    own = [seen for seen in fuzzer.statuses.values() if seen - {403, 404}]
    assert sum(min(seen) < 300 for seen in own) > len(own) / 2, "Too few calls got past the first checks."


def test_a_crash_or_a_reply_outside_the_schema_is_noticed(fuzzed, monkeypatch):
    def misdescribe(document):
        document["components"]["schemas"]["Health"]["properties"]["status"]["type"] = "integer"
        document["paths"]["/v1/audit"]["get"]["responses"]["403"]["description"] = "`another_code`"

    fuzzer = Fuzzer(fuzzed, "enroller")
    monkeypatch.setattr("app.access.principals.view", lambda *_: 1 / 0)
    for operation in operations(fuzzed, misdescribe):
        if operation.path in ("/healthz", "/v1/me", "/v1/audit"):
            fuzzer.fuzz(operation, [operation.Case()])
    assert set(fuzzer.faults) == {"GET /healthz 200", "GET /v1/me 500", "GET /v1/audit 403"}
