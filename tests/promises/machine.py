"""Drives a trial over HTTP beside the reference model. Each rule makes its choices with the dice given."""

import itertools

from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, precondition, rule

from tests.promises.reference import FLAGS, FLOOR, ORDER_AFTER, Reference, Refused
from tests.support.client import WHY, ok

VISITS = {"visits": [{"name": "later", "kits": 2}]}
SETUPS = {
    "open": {"blinding": "open"},
    "blinded": {"blinding": "blinded"},
    "kits": {"blinding": "blinded", "kits": VISITS},
    "resupply": {
        "blinding": "blinded",
        "kits": VISITS | {"resupply": {"floor": FLOOR, "order_after": ORDER_AFTER}},
    },
}
IDS = itertools.count()
step = rule(dice=st.randoms(use_true_random=True))
with_kits = precondition(lambda self: self.model.has_kits)


def rarely(dice, odd, usual):
    return odd if dice.random() < 0.12 else usual


def codes_of(order):
    return [kit["code"] for kit in order.get("kits", [])]


class Life(RuleBasedStateMachine):
    def __init__(self, service):
        super().__init__()
        self.service, self.seen, self.receipts, self.redacted = service, set(), {}, set()
        self.fresh = (f"P{n}" for n in itertools.count())

    def begin(self, method, setup, dice):
        self.trial = self.service.trial(
            **SETUPS[setup],
            id=f"life-{next(IDS)}",
            mode="test",
            seed=dice.randrange(1000),
            method=method,
            stratify_by_site=dice.random() < 0.7,
            slots_per_stratum=12 if method["kind"] == "minimization" else 2,
            caps=[{"site": "BBB", "limit": 2}],
            eligibility=[{"name": "adult"}],
            participant_pattern=r"P\d+",
        )
        self.model = Reference(self.trial.design)
        if self.model.resupplies:
            self._supply({"T": 22, "C": 22})
            for site in self.model.active:
                order = ok(self.trial.pharmacist.post("/kits/orders", {"site": site}), 201)
                self.model.send(order["id"], site, codes_of(order), resets=True)
                self._receive(order["id"], [], False)
        elif self.model.has_kits:
            self._supply({"T": 11, "C": 11})
            for site in self.model.active:
                self._ship(site, {"T": 4, "C": 4})
        for _ in range(8 if self.model.minimizes else 2):
            self._arrive(next(self.fresh), "AAA", dice.choice(self.model.levels), True)
        self.enroll(dice)

    def agree(self, reply, predict, *arguments):
        body = reply.json()
        try:
            status, fields = predict(*arguments)
        except Refused as refusal:
            status, fields = refusal.args[0], {"code": refusal.args[1]}
        found = reply.status_code, {name: body.get(name) for name in fields}
        assert found == (status, fields), f"{predict.__name__}{arguments}: {found}, not {status, fields}"
        self.seen.add((predict.__name__, status if reply.is_success else fields["code"]))
        if "receipt" in body:
            is_enrollment = "stratum" in body
            proves = body["number"], None if is_enrollment else body.get("visit") or body["kit"]
            assert self.receipts.setdefault(proves, body["receipt"]) == body["receipt"]
        if self.model.resupplies:
            self._follow_orders()

    def _follow_orders(self):
        """Their kits are random, so the model takes those, and predicts only their sites and sizes."""
        found = self._items("pharmacist", "/kits/orders", status="in_transit")
        new = {order["site"]: order for order in found if order["id"] not in self.model.orders}
        for site in [*new, *(site for site in self.model.active if site not in new)]:
            assert self.model.due_order(site) == (new[site]["count"] if site in new else 0)
            if site in new:
                self.model.send(new[site]["id"], site, codes_of(new[site]), resets=True)

    def _site(self, dice):
        return rarely(dice, dice.choice(["CCC", "DDD"]), dice.choice(["AAA", *self.model.active]))

    def _risk(self, dice):
        return rarely(dice, "mid", dice.choice(["low", *self.model.levels]))

    def _id(self, dice, taken=0.1):
        known = dice.choice([*self.model.owners, "X1"])
        return known if dice.random() < taken else rarely(dice, "X1", next(self.fresh))

    def _number(self, dice):
        """Often the newest, so that one enrollment gathers a history."""
        numbers = ["AAA99", *self.model.people]
        return dice.choice([numbers[-1], dice.choice(numbers)])

    def _kits(self, dice):
        """Chosen by arm and place, so that the random codes do not steer the run."""
        kits = rarely(dice, self.model.spent, self.model.unspent)
        known = sorted(kits, key=lambda kit: repr(kits[kit])) or ["K0"]
        return dice.sample(known, min(len(known), 2))

    def _arrive(self, participant, site, risk, eligible, check=False):
        asked = participant, site, risk, eligible
        body = {"participant": participant, "site": site, "stratum": {"risk": risk}}
        body["eligibility"] = {"adult": eligible}
        if check:
            self.agree(self.trial.enroller.post("/enrollments/check", body), self.model.check, *asked)
        else:
            reply = self.trial.enroller.post("/enrollments", body)
            self.agree(reply, self.model.enroll, *asked, reply.json().get("kit"))

    @step
    def enroll(self, dice):
        for _ in range(2):
            self._arrive(self._id(dice), self._site(dice), self._risk(dice), rarely(dice, False, True))

    @step
    def check(self, dice):
        self._arrive(self._id(dice), self._site(dice), self._risk(dice), True, check=True)

    @precondition(lambda self: self.model.people)
    @step
    def repeat(self, dice):
        participant, person = dice.choice(list(self.model.owners.items()))
        self._arrive(participant.lower(), person.site, person.risk, False, check=dice.random() < 0.2)

    @step
    def look_up(self, dice):
        number = self._number(dice)
        self.agree(self.trial.investigator.get(f"/enrollments/{number}"), self.model.look_up, number)

    @step
    def move(self, dice):
        verb = rarely(dice, dice.choice(["close", "resume"]), "pause")
        for each in (verb, "resume"):
            self.agree(self.trial.statistician.post(f"/{each}", WHY), self.model.move, each)
            dice.choice([self.enroll, self.extend, self.unblind, self.outside])(dice)

    @step
    def switch(self, dice):
        site = self._site(dice)
        active = rarely(dice, True, not self.model.active.get(site))
        reply = self.trial.statistician.post(f"/sites/{site}/{'re' if active else 'de'}activate", WHY)
        self.agree(reply, self.model.switch, site, active)

    @step
    def add_site(self, dice):
        site = dice.choice(["CCC", "DDD"])
        self.agree(self.trial.statistician.post("/sites", {"code": site}), self.model.add_site, site)

    @step
    def add_level(self, dice):
        risk = rarely(dice, "low", "mid")
        reply = self.trial.statistician.post("/levels", {"factor": "risk", "level": risk})
        self.agree(reply, self.model.add_level, risk)

    @step
    def extend(self, dice):
        slots = dice.randint(1, 3)
        names = dice.choice([None, [self.model.list_of(self._site(dice), self._risk(dice))]])
        reply = self.trial.statistician.post("/extensions", WHY | {"slots": slots, "lists": names})
        self.agree(reply, self.model.extend, slots, names)

    @step
    def set_caps(self, dice):
        scopes = dice.sample(
            [{}, {"site": self._site(dice)}, {"stratum": {"risk": "low"}}], dice.randrange(3)
        )
        caps = [scope | {"limit": dice.randint(1, len(self.model.people) + 4)} for scope in scopes]
        self._cap(caps)
        self.enroll(dice)

    def _cap(self, caps):
        reply = self.trial.statistician.request("PUT", "/caps", WHY | {"caps": caps})
        self.agree(reply, self.model.set_caps, caps)

    @step
    def fill_the_last_place(self, dice):
        before = self.model.caps
        self._cap([{"limit": len(self.model.people) + 1}])
        self._outside(next(self.fresh), "AAA", "low", dice.choice("TC"), None)
        self._arrive(next(self.fresh), self._site(dice), "high", True)
        self._cap(before)

    @step
    def correct(self, dice):
        kinds = ["stratum", "participant", "participant", "site", "reinstated", *FLAGS]
        number = self._number(dice)
        self._correct(dice, number, dice.choice([*kinds, "kit_given"] if self.model.has_kits else kinds))

    @step
    def free_an_id(self, dice):
        number = self._number(dice)
        self._correct(dice, number, "participant")
        self._correct(dice, number, "id_freed")

    def _correct(self, dice, number, kind):
        person = self.model.people.get(number)
        name, value = {
            "stratum": ("stratum", {"risk": self._risk(dice)}),
            "participant": ("participant", self._id(dice, taken=0.3)),
            "duplicate": ("duplicate_of", self._id(dice, taken=0.9)),
            "site": ("site", self._site(dice)),
            "id_freed": ("participant", person.participant if person else "P0"),
            "kit_given": ("kit", self._kits(dice)[0]),
        }.get(kind, (None, True))
        body = WHY | {"kind": kind} | ({name: value} if name else {})
        for _ in range(rarely(dice, 2, 1)):
            reply = self.trial.investigator.post(f"/enrollments/{number}/corrections", body)
            self.agree(reply, self.model.correct, number, kind, value)
        if kind in ("participant", "id_freed"):
            self._arrive(value, "AAA", "low", True)

    @step
    def outside(self, dice):
        participant, site, risk = self._id(dice), self._site(dice), self._risk(dice)
        kit = dice.choice([None, self._kits(dice)[0]]) if self.model.has_kits else None
        for _ in range(dice.randint(1, 2)):
            arm = None if kit else dice.choice(["T", "C", "T", "C", None])
            self._outside(participant, site, risk, arm, kit)

    def _outside(self, participant, site, risk, arm, kit):
        body = {"participant": participant, "site": site, "stratum": {"risk": risk}, "arm": arm, "kit": kit}
        reply = self.trial.investigator.post("/outside-assignments", WHY | body)
        self.agree(reply, self.model.outside, participant, site, risk, arm, kit)

    @step
    def unblind(self, dice):
        number = self._number(dice)
        reply = self.trial.investigator.post(f"/enrollments/{number}/unblinding", WHY)
        self.agree(reply, self.model.unblind, number)

    @step
    def redact(self, dice):
        entries = self.trial.entries()
        entry = dice.choice([each for each in entries if "note" in each] + entries[:1])

        def redact(seq):
            if "note" not in entry or seq in self.redacted:
                raise Refused(404, "not_found")
            self.redacted.add(seq)
            return 201, {"entry": seq}

        reply = self.trial.auditor.post("/audit/redactions", WHY | {"entry": entry["seq"]})
        self.agree(reply, redact, entry["seq"])

    def _supply(self, counts):
        reply = self.trial.pharmacist.post("/kits", {"counts": counts})
        self.agree(reply, self.model.supply, counts, reply.json().get("items", []))

    def _ship(self, site, counts):
        reply = self.trial.pharmacist.post("/kits/shipments", {"site": site, "counts": counts})
        picked = [kit["code"] for kit in reply.json().get("items", [])]
        self.agree(reply, self.model.ship_counts, site, counts, picked)

    @step
    def supply(self, dice):
        self._supply({"T": dice.randint(1, 4), "C": dice.randint(1, 4)})

    @with_kits
    @step
    def ship(self, dice):
        self._ship(self._site(dice), {arm: dice.randint(1, 3) for arm in dice.choice(["T", "C", "TC"])})

    @with_kits
    @step
    def transfer(self, dice):
        site, kits = self._site(dice), self._kits(dice)
        reply = self.trial.pharmacist.post("/kits/shipments", {"site": site, "kits": kits})
        self.agree(reply, self.model.ship, site, kits)

    @with_kits
    @step
    def mark(self, dice):
        kits, status = (
            self._kits(dice),
            dice.choice(["damaged", "expired", "quarantined", "quarantined", "available"]),
        )
        reply = self.trial.pharmacist.post("/kits/marks", WHY | {"kits": kits, "status": status})
        self.agree(reply, self.model.mark, kits, status)

    @step
    def replace(self, dice):
        number = self._number(dice)
        person = self.model.people.get(number)
        old = rarely(dice, "K0", dice.choice((person and person.all_kits) or ["K0"]))
        for _ in range(dice.randint(1, 2)):
            reply = self.trial.investigator.post(f"/enrollments/{number}/kit", WHY | {"kit": old})
            self.agree(reply, self.model.replace, number, old, reply.json().get("kit"))

    @with_kits
    @step
    def dispense(self, dice):
        number = self._number(dice)
        for _ in range(dice.randint(1, 2)):
            reply = self.trial.enroller.post(f"/enrollments/{number}/dispensings", {"visit": "later"})
            self.agree(reply, self.model.dispense, number, reply.json().get("kits"))

    @with_kits
    @step
    def order(self, dice):
        site, counts = self._site(dice), {"T": 1, "C": dice.randint(1, 2)}
        reply = self.trial.pharmacist.post("/kits/orders", {"site": site, "counts": counts})
        self.agree(
            reply, self.model.ship_counts, site, counts, codes_of(reply.json()), reply.json().get("id")
        )

    @precondition(lambda self: self.model.orders)
    @step
    def receive(self, dice):
        order = dice.choice(list(self.model.orders))
        by_arm = sorted(
            self.model.orders[order][1], key=lambda kit: (self.model.spent | self.model.unspent)[kit][0]
        )
        self._receive(order, rarely(dice, by_arm[:1], []), rarely(dice, True, False))

    def _receive(self, order, damaged, quarantine):
        reply = self.trial.enroller.post(
            f"/kits/orders/{order}/receipt", {"damaged": damaged, "quarantine": quarantine}
        )
        self.agree(reply, self.model.receive, order, damaged, quarantine)

    @with_kits
    @step
    def take_back(self, dice):
        kits = self._kits(dice)[:1]
        self.agree(
            self.trial.pharmacist.post("/kits/returns", WHY | {"kits": kits}), self.model.take_back, kits
        )

    def finish(self):
        """Everything stored is as the model has it, and the log and the release verify."""
        trial, model = self.trial, self.model
        self._compare_enrollments()
        assert {each["list"]: each["left"] for each in self._items("statistician", "/lists")} == model.left
        assert sorted(item["number"] for item in self._items("auditor", "/unblindings")) == sorted(
            model.unblinded
        )
        if model.has_kits:
            fields = ("arm", "site", "status", "number")
            kits = {kit["code"]: tuple(map(kit.get, fields)) for kit in self._items("pharmacist", "/kits")}
            assert kits == model.spent | {kit: (*where, None) for kit, where in model.unspent.items()}
        self.agree(trial.statistician.post("/close", WHY), model.move, "close")
        for user, status in ((trial.analyst, 202), (trial.statistician, 200)):
            assert trial.auditor.get("/release").status_code == 409
            ok(user.post("/release", WHY | {"database_locked": True}), status)
        model.state = "released"
        self._arrive(next(self.fresh), "AAA", "low", True)
        assert trial.verify(self.receipts.values()).enrollments == model.used.total()
        report = trial.verify_release(ok(trial.auditor.get("/release")).content.splitlines())
        assert any("was given what it held" in line for line in report.proved)
        outside = any(each.outside for each in model.people.values())
        assert any("outside the service" in line for line in report.not_proved) == outside
        assert any("are redacted" in line for line in report.notices) == bool(self.redacted)
        assert not any("are withheld" in line for line in report.notices)

    def _items(self, role, path, **query):
        page = ok(getattr(self.trial, role).get(path, **query))
        return page["items"] + (
            self._items(role, path, **query | {"cursor": page["next"]}) if page["next"] else []
        )

    def _compare_enrollments(self):
        items, rows = self._items("analyst", "/enrollments"), self.trial.table(self.trial.analyst)
        for person, item, row in zip(self.model.people.values(), items, rows, strict=True):
            shown, now = self.model.looked_up(person, unblinded=True), person.now
            assert {name: item.get(name) for name in shown} == shown
            expected = {
                "arm": shown["arm"]["name"] if person.arm else "",
                "corrected_participant": now["participant"],
                "corrected_risk": now["stratum"]["risk"],
                "corrected_site": person.at,
                "visit_kits": " ".join(person.visit),
                "duplicate_of": now["duplicate"],
                "flags": ", ".join(flag for flag in FLAGS if now.get(flag)),
                "replacement_kits": " ".join(person.replacements.values()),
            }
            assert {name: row.get(name, "") for name in expected} == expected
