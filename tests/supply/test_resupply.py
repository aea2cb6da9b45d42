"""Under `resupply`, trials that differ only in their lists look the same to their sites."""

import random
from collections import Counter
from fractions import Fraction

import pytest

from app.operations import rounds
from benchmarks.kit_codes import deductions
from tests.supply.test_supply import in_days
from tests.support.client import WHY, ok, refused
from tests.support.designs import arms, design, expected_arms
from tests.support.drugs import RESUPPLY, confirm_all, generate, in_transit, on_shelf, visit, with_kits
from tests.support.stories import amend, assert_sound

UNEVEN = {"arms": arms(2, 1), "method": {"kind": "simple"}}


def seeds_that_start_apart():
    starts = {
        "".join(expected_arms(design(**UNEVEN, mode="test", seed=seed), "AAA", {"risk": "low"}, 3)): seed
        for seed in range(99)
    }
    return starts["TTT"], starts["CCC"]


class Site:
    """Does what its dice say, which no arm affects, and notes all that staff are shown."""

    def __init__(self, service, name, seed, story, kits):
        self.trial = with_kits(service, kits, depot=0, id=name, seed=seed, **UNEVEN)
        self.dice = random.Random(story)
        self.numbers = []
        self.seen = []
        generate(self.trial, {"T": 99, "C": 99}, expires=in_days(5))
        ok(self.trial.pharmacist.post("/kits/orders", {"site": "AAA"}), 201)

    def enroll(self):
        reply = self.trial.enroller.enroll(f"P{len(self.seen)}")
        if reply.is_success:
            self.numbers.append(reply.json()["number"])
        return reply.status_code

    def dispense(self):
        return self.numbers and visit(self.trial, self.dice.choice(self.numbers)).status_code

    def receive(self):
        """Any of those on their way, so that orders overtake."""
        if orders := in_transit(self.trial):
            order = self.dice.choice(orders)
            codes = [kit["code"] for kit in order["kits"]]
            arrival = self.dice.choice(
                [{}, {}, {}, {"damaged": codes[:1]}, {"missing": codes}, {"quarantine": True}]
            )
            ok(self.trial.enroller.post(f"/kits/orders/{order['id']}/receipt", arrival), 201)

    def damage(self):
        if kits := on_shelf(self.trial):
            ok(self.trial.pharmacist.post("/kits/marks", WHY | {"kits": kits[:1], "status": "damaged"}))

    def step(self):
        act = self.dice.choice([self.enroll] * 4 + [self.receive] * 3 + [self.dispense] * 2 + [self.damage])
        result = act()
        status = ok(self.trial.enroller.get("/kits/status"))
        sizes = [order["count"] for order in in_transit(self.trial)]
        self.seen.append((act.__name__, result, status, sizes, len(on_shelf(self.trial))))

    def is_able(self):
        return ok(self.trial.enroller.get("/kits/status"))["sites"][0]["can_enroll"]


@pytest.mark.parametrize(("story", "floor", "order_after"), [(1, 6, 3), (2, 3, 2), (3, 2, 1)])
def test_no_refusal_alert_order_or_parcel_size_depends_on_an_arm(sqlite, days, story, floor, order_after):
    kits = RESUPPLY | {"resupply": {"floor": floor, "order_after": order_after}}
    sites = [Site(sqlite, f"trial-{seed}", seed, story, kits) for seed in seeds_that_start_apart()]
    for has_expired in (False, True):
        for site in sites:
            if has_expired:
                generate(site.trial, {"T": 99, "C": 99}, expires=in_days(99))
            for _ in range(30):
                site.step()
            confirm_all(site.trial)
            assert site.is_able()
        days.go_by(6)
    assert sites[0].seen == sites[1].seen
    assert {409, 201} <= {result for act, result, *_ in sites[0].seen if act == "enroll"}
    given = [[row["arm"] for row in site.trial.table(site.trial.analyst)] for site in sites]
    assert given[0] != given[1]
    assert_sound(sites[0].trial)


def test_a_site_that_gives_one_arm_only_is_stopped_by_the_count_and_never_by_its_shelf(service):
    trial = with_kits(service, RESUPPLY, arms=arms(1000, 1), method={"kind": "simple"})
    refused(trial.enroller.enroll("early"), 409, "kits_unavailable")
    assert ok(trial.pharmacist.post("/kits/orders", {"site": "AAA"}), 201)["count"] == 14
    confirm_all(trial)
    for n in range(5):
        trial.enroll(n)
    ok(trial.pharmacist.post("/kits/shipments", {"site": "AAA", "counts": {"T": 5, "C": 5}}))
    refused(trial.enroller.enroll("sixth"), 409, "kits_unavailable")
    assert [(order["count"], order["ordered_by"]) for order in in_transit(trial)] == [(3, None)]
    for n in range(5, 25):
        confirm_all(trial)
        trial.enroll(n)


def test_an_order_waits_whole_and_only_the_pharmacist_is_told_why(sqlite):
    trial = with_kits(sqlite, RESUPPLY, depot=8)
    ok(trial.pharmacist.post("/kits/shipments", {"site": "AAA"}), 201)
    for n in range(4):
        trial.enroll(n)
    assert in_transit(trial) == []
    assert (
        "depot" not in trial.enroller.get("/kits/status").text + trial.statistician.get("/kits/status").text
    )
    assert "The depot holds only" in ok(trial.pharmacist.get("/kits/status"))["sites"][0]["order_waits"]
    generate(trial, {"T": 4, "C": 4})
    assert [order["count"] for order in in_transit(trial)] == [4]


def test_kits_that_expire_are_replaced_with_nobody_looking(sqlite, days):
    trial = with_kits(sqlite, RESUPPLY, depot=0)
    generate(trial, {"T": 8, "C": 8}, expires=in_days(1))
    ok(trial.pharmacist.post("/kits/shipments", {"site": "AAA"}))
    generate(trial, {"T": 20, "C": 20})
    days.go_by(2)
    rounds.raise_orders(sqlite.store, "demo")
    assert [entry["data"]["count"] for entry in trial.entries("kits.ordered")] == [14, 14]


def test_a_new_arm_needs_a_first_order_and_a_closed_one_is_supplied_while_visits_remain(sqlite):
    trial = with_kits(sqlite, RESUPPLY)
    ok(trial.pharmacist.post("/kits/shipments", {"site": "AAA"}))
    numbers = [trial.enroll(n)["number"] for n in range(2)]
    assert "first order" in ok(amend(trial, True, arms=arms(1, 1, codes="DC")))["summary"]
    refused(trial.enroller.enroll("new"), 409, "kits_unavailable")
    assert ok(trial.pharmacist.get("/kits/status"))["sites"][0]["needs_first_order"]
    generate(trial, {"D": 40})
    first_order = ok(trial.pharmacist.post("/kits/shipments", {"site": "AAA"}))["items"]
    assert min(Counter(kit["arm"] for kit in first_order)[arm] for arm in "TCD") >= 6
    for number in numbers:
        ok(visit(trial, number), 201)
    confirm_all(trial)
    closed = [kit["code"] for kit in ok(trial.pharmacist.get("/kits", site=""))["items"] if kit["arm"] == "T"]
    ok(trial.pharmacist.post("/kits/marks", WHY | {"kits": closed, "status": "expired"}))
    for n in range(2, 12):
        trial.enroll(n)
        confirm_all(trial)


def test_kit_codes_tell_nothing_before_a_parcel_and_something_after():
    assert deductions(floor=6, order_after=3, people=3).best_guess == Fraction(1, 2)
    later = deductions(floor=2, order_after=1, people=4)
    assert later.best_guess > Fraction(1, 2)
