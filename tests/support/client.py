"""Users of a running service, over real HTTP."""

import csv
import io
import itertools
import json
from functools import cached_property

import httpx

from app.core.permissions import Role
from app.proof.release import ReleaseCheck
from app.proof.report import report
from app.proof.signing import VerifierKey
from app.proof.verifier import AuditorEvidence, Verification
from tests.support.designs import design

ADMIN_TOKEN = "the first admin's token, for the tests"
WHY = {"reason": "because"}
HTTP = httpx.Client(timeout=60, trust_env=False, limits=httpx.Limits(max_keepalive_connections=100))

TRIAL_ROLES = [role.value for role in Role if role is not Role.ADMIN]


def ok(response, status=None):
    assert response.status_code == status if status else response.is_success, response.text
    return response.json() if response.headers.get("content-type") == "application/json" else response


def refused(response, status, code):
    assert (response.status_code, response.json().get("code")) == (status, code), response.text
    assert response.headers["content-type"] == "application/problem+json"
    return response.json()["detail"]


class User:
    def __init__(self, service, token, name="", prefix=""):
        self.service, self.token, self.name, self.prefix = service, token, name, prefix

    def request(self, method, path, body=None, content=None, key=None, **params):
        """A path under /v1 is taken as it is, and any other lies under the user's trial."""
        url = self.service.url + (path if path.startswith("/v1") else self.prefix + path)
        headers = {"Authorization": f"Bearer {self.token}"}
        if key is not None:
            headers["Idempotency-Key"] = key
        return HTTP.request(method, url, json=body, content=content, params=params or None, headers=headers)

    def get(self, path="", **params):
        return self.request("GET", path, **params)

    def post(self, path, body=None, **options):
        return self.request("POST", path, body, **options)

    def enroll(self, participant, site="AAA", stratum=None, **more):
        stratum = {"risk": "low"} if stratum is None else stratum
        return self.post(
            "/enrollments", {"participant": participant, "site": site, "stratum": stratum, **more}
        )


class Trial:
    """A trial, with one user for each role as an attribute."""

    def __init__(self, service, document):
        self.service, self.design, self.id = service, document, document["id"]
        self.first_checkpoint = None

    def user(self, role, sites=None, name=None):
        grant = {"role": role, "trial": self.id, "sites": sites}
        return self.service.user(grant, name=name, prefix=f"/v1/trials/{self.id}")

    def __getattr__(self, role):
        if role not in TRIAL_ROLES:
            raise AttributeError(role)
        setattr(self, role, self.user(role, name=f"{role}-{self.id}"))
        return getattr(self, role)

    @cached_property
    def assessor(self):
        """An investigator whose grant is blinded."""
        grant = {"role": "investigator", "trial": self.id, "blinded": True}
        return self.service.user(grant, name=f"assessor-{self.id}", prefix=f"/v1/trials/{self.id}")

    def seal(self):
        self.first_checkpoint = ok(self.statistician.post("/seal"), 200)["checkpoint"]
        return self

    def enroll(self, *arguments, **more):
        return ok(self.enroller.enroll(*arguments, **more), 201)

    def export(self):
        return ok(self.auditor.get("/audit")).content

    def entries(self, event=None):
        lines = map(json.loads, self.export().splitlines())
        return [line for line in lines if "seq" in line and event in (None, line["event"])]

    def verify(self, receipts=()):
        kept = AuditorEvidence(self.service.key, {"first": self.first_checkpoint}, dict(enumerate(receipts)))
        return report(Verification(self.export().splitlines(), kept))

    def release(self):
        """Closes and releases the trial, and returns the bundle's lines."""
        ok(self.statistician.post("/close", WHY), 200)
        ok(self.statistician.post("/release", WHY | {"database_locked": True}), 202)
        ok(self.analyst.post("/release", WHY | {"database_locked": True}), 200)
        return ok(self.auditor.get("/release")).content.splitlines()

    def verify_release(self, bundle):
        kept = AuditorEvidence(self.service.key, {"first": self.first_checkpoint})
        done = Verification(self.export().splitlines(), kept, for_release=True)
        return report(done, ReleaseCheck(bundle, done.allocation))

    def table(self, user, path="/export", **params):
        text = ok(user.get(path, format="csv", **params)).content.decode("utf-8-sig")
        return list(csv.DictReader(io.StringIO(text)))


class Client:
    """What a test does with a service at `url`."""

    url: str
    _names = itertools.count(1)

    @property
    def admin(self):
        return User(self, ADMIN_TOKEN, "admin")

    @cached_property
    def designer(self):
        return self.user({"role": "statistician"}, name="designer")

    @property
    def key(self):
        return VerifierKey.parse(ok(HTTP.get(f"{self.url}/v1/verifier-key"))["verifier_key"])

    def user(self, *grants, name=None, prefix=""):
        name = name or f"user-{next(self._names)}"
        body = {"name": name, "organisation": "Trials unit", "grants": grants}
        return User(self, ok(self.admin.post("/v1/principals", body), 201)["token"], name, prefix)

    def draft(self, **changes):
        document = design(**changes)
        ok(self.designer.post("/v1/trials", document), 201)
        return Trial(self, document)

    def trial(self, **changes):
        return self.draft(**changes).seal()
