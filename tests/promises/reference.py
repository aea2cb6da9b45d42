"""A two-arm trial in plain dicts. Each method returns what the service must answer, or raises Refused."""

import itertools
from collections import Counter
from dataclasses import dataclass, field
from fractions import Fraction

from app.design.design import Design
from app.design.elements import Place
from app.design.lists import slot_values

RUNNING = ("open", "paused")
FLAGS = ("randomized_in_error", "duplicate", "withdrawn")
FLOOR, ORDER_AFTER = 4, 2
MOVES = {"pause": (["open"], "paused"), "resume": (["paused"], "open"), "close": (RUNNING, "closed")}


class Refused(Exception):
    pass


def need(condition, status, code):
    if not condition:
        raise Refused(status, code)


@dataclass
class Person:
    participant: str
    site: str
    risk: str
    number: str
    arm: str | None
    outside: bool = False
    kits: list = field(default_factory=list)
    corrections: list = field(default_factory=list)
    replacements: dict = field(default_factory=dict)  # by the old kit
    visit: list = field(default_factory=list)
    wrong_kits: list = field(default_factory=list)
    kit: str | None = None  # the one that a look-up shows

    @property
    def at(self):
        return self.now.get("site", self.site)

    @property
    def all_kits(self):
        return self.kits + self.visit + self.wrong_kits + list(self.replacements.values())

    @property
    def now(self):
        entered = {"participant": self.participant, "stratum": {"risk": self.risk}, "duplicate": ""}
        return entered | dict(self.corrections)


class Reference:
    def __init__(self, document):
        self.design = Design.model_validate(document)
        self.blinded, self.has_kits = document["blinding"] == "blinded", "kits" in document
        self.minimizes = document["method"]["kind"] == "minimization"
        self.state, self.active, self.levels = "open", {"AAA": True, "BBB": True}, ["low", "high"]
        self.caps, self.extended, self.used = document["caps"], Counter(), Counter()
        self.people, self.owners, self.unblinded = {}, {}, []
        self.shelved, self.spent = {}, {}  # a kit's arm and site; its arm, site, status and number
        self.held_back = {}  # a kit's arm, site and status, in transit or in quarantine
        self.orders = {}  # the site and kits of each that is on its way
        self.resupplies = "resupply" in document.get("kits", {})
        self.left_site = Counter()
        self.raised = {}  # by site: each order, with how many kits had left by then

    def list_of(self, site, risk):
        return "all" if self.minimizes else f"{site}/{risk}" if self.design.stratify_by_site else risk

    @property
    def left(self):
        names = [self.list_of(site, risk) for site in self.active for risk in self.levels]
        return {name: self.design.slots_per_stratum + self.extended[name] - self.used[name] for name in names}

    def move(self, verb):
        need(self.state in MOVES[verb][0], 409, "wrong_state")
        self.state = MOVES[verb][1]
        return 200, {"state": self.state}

    def switch(self, site, active):
        need(self.state in RUNNING, 409, "wrong_state")
        need(site in self.active, 422, "unknown_site")
        need(self.active[site] != active, 409, "wrong_state")
        self.active[site] = active
        return 200, {"sites": [{"code": c, "name": None, "active": a} for c, a in self.active.items()]}

    def _amend(self, valid, code="invalid_design"):
        need(self.state in RUNNING, 409, "wrong_state")
        need(valid, 422, code)

    def add_site(self, site):
        self._amend(site not in self.active)
        self.active[site] = True
        return 201, {}

    def add_level(self, risk):
        self._amend(risk not in self.levels)
        self.levels.append(risk)
        return 201, {"factors": [{"name": "risk", "levels": self.levels}]}

    def extend(self, slots, names):
        self._amend(set(names or ()) <= set(self.left), "invalid_request")
        self.extended.update(dict.fromkeys(names or self.left, slots))
        return 201, {}

    def set_caps(self, caps):
        self._amend(all(cap.get("site", "AAA") in self.active for cap in caps))
        self.caps = caps
        return 200, {}

    def _earlier(self, participant, site, risk):
        person = self.owners.get(participant.upper())
        same = person and (person.participant, person.site, person.risk) == (participant.upper(), site, risk)
        same = same and person.now["participant"] == person.participant
        need(same or not person, 409, "participant_conflict")
        return person

    def _require_place(self, site, risk):
        need(site in self.active, 422, "unknown_site")
        need(risk in self.levels, 422, "invalid_stratum")

    def _require_reserve(self, site):
        held = Counter(self.shelved.values())
        fewest = min(held["T", site], held["C", site])
        if self.resupplies:
            arrived = list(
                itertools.takewhile(lambda raised: raised[0] not in self.orders, self.raised.get(site, []))
            )
            assured = FLOOR - (self.left_site[site] - arrived[-1][1]) if arrived else 0
            assert fewest >= assured, "the site is short of an arm"
            fewest = assured
        need(not self.has_kits or fewest >= 2, 409, "kits_unavailable")

    def check(self, participant, site, risk, eligible):
        if self._earlier(participant, site, risk):
            return 200, {"already_enrolled": True}
        need(self.state == "open", 409, "trial_not_open")
        self._require_place(site, risk)
        need(self.active[site], 409, "site_inactive")
        need(participant.startswith("P"), 422, "invalid_participant")
        need(eligible, 422, "not_eligible")
        for cap in self.caps:
            counted = sum(under(cap, each.site, each.risk) for each in self.people.values())
            need(not under(cap, site, risk) or counted < cap["limit"], 409, "cap_reached")
        need(self.left[self.list_of(site, risk)], 409, "stratum_exhausted")
        self._require_reserve(site)
        return 200, {"already_enrolled": False}

    def enroll(self, participant, site, risk, eligible, drawn):
        """`drawn` is the kit in the reply. It is random, so the model checks it and cannot predict it."""
        if self.check(participant, site, risk, eligible)[1]["already_enrolled"]:
            return 200, self.shown(self.owners[participant.upper()])
        name = self.list_of(site, risk)
        self.used[name] += 1
        by_site = site if self.design.stratify_by_site else None
        place = Place(None, {}) if self.minimizes else Place(by_site, {"risk": risk})
        value = slot_values(self.design, self.design.seed, place, self.used[name])[-1]
        arm = self._minimize(site, risk, value) if self.minimizes else value.decode()
        return 201, self._add(participant, site, risk, arm, drawn, outside=False)

    def _minimize(self, site, risk, value):
        inside = [each for each in self.people.values() if not each.outside]
        margins = [(2, [each.arm for each in inside if each.risk == risk])]
        margins += [(self.design.stratify_by_site, [each.arm for each in inside if each.site == site])]
        t, c = (sum(w * abs(a.count("T") - a.count("C") + step) for w, a in margins) for step in (1, -1))
        chance_of_t = Fraction(5 if t == c else 8 if t < c else 2, 10)
        return "T" if int.from_bytes(value, "big") < chance_of_t * 2**64 else "C"

    def _add(self, participant, site, risk, arm, kit, outside):
        ordinal = 1 + sum((each.site, each.outside) == (site, outside) for each in self.people.values())
        person = Person(participant, site, risk, f"{site}{'~' * outside}{ordinal:02d}", arm, outside)
        self.people[person.number] = self.owners[participant] = person
        if kit:
            assert outside or self.shelved.get(kit) == (arm, site), f"{person} was given {kit}"
            self._spend(kit, "dispensed", person.number)
            person.kits.append(kit)
            person.kit = kit
        assert kit or outside or not self.has_kits
        return self.shown(person)

    @property
    def unspent(self):
        return {kit: (*where, "available") for kit, where in self.shelved.items()} | self.held_back

    def _take(self, kit):
        """Off its shelf. One that was usable or expected has then left its site."""
        arm, site, status = self.unspent[kit]
        (self.shelved if status == "available" else self.held_back).pop(kit)
        if status != "quarantined":
            self.left_site[site] += 1
        return arm, site

    def _spend(self, kit, status, number=None):
        self.spent[kit] = *self._take(kit), status, number

    def _dispense(self, person, kit):
        assert self.shelved.get(kit) == (person.arm, person.at), f"{person} was given {kit}"
        self._spend(kit, "dispensed", person.number)

    def shown(self, person, unblinded=False):
        sees = person.arm and (unblinded or not self.blinded)
        return {
            "participant": person.participant,
            "site": person.site,
            "stratum": {"risk": person.risk},
            "number": person.number,
            "code": person.number + ("" if self.blinded else person.arm),
            "arm": self.arm_of(person) if sees else None,
            "kit": person.kits[0] if person.kits else None,
            "outside": person.outside or None,
        }

    def arm_of(self, person):
        return {"code": person.arm, "name": {"T": "Treatment", "C": "Control"}[person.arm]}

    def outside(self, participant, site, risk, arm, kit):
        if earlier := self._earlier(participant, site, risk):
            same = self.shown(earlier)["kit"] == kit and (self.blinded or earlier.arm == arm)
            need(earlier.outside and same, 409, "participant_conflict")
            return 200, self.shown(earlier)
        need(self.state != "released", 409, "wrong_state")
        self._require_place(site, risk)
        need(participant.startswith("P"), 422, "invalid_participant")
        if kit:
            arm, where, *_ = self.unspent.get(kit, (None, None))
            need(where == site, 404, "not_found")
        need(arm or self.blinded, 422, "invalid_request")
        return 201, self._add(participant, site, risk, arm, kit, outside=True)

    def _person(self, number):
        need(number in self.people, 404, "not_found")
        return self.people[number]

    def look_up(self, number):
        return 200, self.looked_up(self._person(number))

    def looked_up(self, person, unblinded=False):
        replaced = (
            {"kit": person.kit, "first_kit": self.shown(person)["kit"]}
            if person.kit != self.shown(person)["kit"]
            else {}
        )
        return self.shown(person, unblinded) | replaced

    def correct(self, number, kind, value):
        person = self._person(number)
        corrected = {"id_freed": self._free, "reinstated": self._reinstate, "kit_given": self._wrong_kit}.get(
            kind
        )
        is_new = corrected(person, value) if corrected else self._set(person, kind, value)
        if is_new and corrected:
            person.corrections.append((kind, True))
        need(kind in dict(person.corrections), 422, "invalid_request")
        return 201 if is_new else 200, {"participant": person.participant, "stratum": {"risk": person.risk}}

    def _set(self, person, kind, value):
        if kind == "stratum":
            need(value["risk"] in self.levels, 422, "invalid_stratum")
        elif kind == "site":
            need(value in self.active, 422, "unknown_site")
        elif kind == "duplicate":
            need(self.owners.get(value, person) is not person, 422, "invalid_request")
        elif kind == "participant":
            need(value.startswith("P"), 422, "invalid_participant")
            need(self.owners.setdefault(value, person) is person, 409, "participant_conflict")
        if is_new := (person.at if kind == "site" else person.now.get(kind)) != value:
            person.corrections.append((kind, value))
            if kind == "duplicate":
                person.corrections.append(("twin", self.owners[value].number))
        return is_new

    def _free(self, person, participant):
        had = [person.participant, *(value for kind, value in person.corrections if kind == "participant")]
        need(participant in had and participant != person.now["participant"], 422, "invalid_request")
        return self.owners.get(participant) is person and bool(self.owners.pop(participant))

    def _reinstate(self, person, _):
        marks = [flag for flag in FLAGS if person.now.get(flag)]
        person.corrections += [(flag, "") for flag in [*marks, "twin"]]
        return bool(marks)

    def _wrong_kit(self, person, kit):
        if kit in person.all_kits:
            return False
        sites = [person.site, *(value for kind, value in person.corrections if kind == "site")]
        need((self.spent | self.unspent).get(kit, (None, None))[1] in sites, 404, "not_found")
        if kit not in self.spent:
            self._spend(kit, "dispensed", person.number)
        person.wrong_kits.append(kit)
        person.kit = person.kit if person.visit else kit
        return True

    def unblind(self, number):
        person = self._person(number)
        need(person.arm, 409, "wrong_state")
        twins = [person]
        for known in twins:
            twins += [
                other for other in self.people.values() if other not in twins and self._are_one(known, other)
            ]
        consulted = {other.number for other in twins if other.arm}
        consulted |= {self.spent[kit][3] for other in twins for kit in other.wrong_kits} - {None}
        self.unblinded += consulted
        return 200, {"number": number, "participant": person.now["participant"], "arm": self.arm_of(person)}

    def _are_one(self, one, other):
        return one.now.get("twin") == other.number or other.now.get("twin") == one.number

    def replace(self, number, old, drawn):
        person = self._person(number)
        need(person.all_kits, 409, "wrong_state")
        need(old in person.all_kits, 422, "invalid_request")
        if is_new := old not in person.replacements:
            need(person.arm, 409, "wrong_state")
            self._require_reserve(person.at)
            self._dispense(person, drawn)
            person.replacements[old] = drawn
            person.kit = drawn if old == person.kit or not person.visit else person.kit
        return 201 if is_new else 200, {"kit": person.replacements[old]}

    def dispense(self, number, drawn):
        person = self._person(number)
        if is_new := not person.visit:
            need(person.arm and not person.now.get("withdrawn"), 409, "wrong_state")
            self._require_reserve(person.at)
            assert len(drawn) == 2
            for kit in drawn:
                self._dispense(person, kit)
            person.visit = drawn
        return 201 if is_new else 200, {"kits": person.visit}

    def supply(self, counts, made):
        need(self.has_kits, 409, "wrong_state")
        assert Counter(kit["arm"] for kit in made) == counts
        for kit in made:
            assert kit["code"] not in self.shelved | self.spent
            self.shelved[kit["code"]] = kit["arm"], None
        return 201, {}

    def ship_counts(self, site, counts, picked, order=None):
        need(site in self.active, 422, "unknown_site")
        held = Counter(self.shelved.values())
        need(all(held[arm, None] >= count for arm, count in counts.items()), 409, "kits_unavailable")
        assert Counter(self.shelved[kit] for kit in picked) == {(a, None): n for a, n in counts.items()}
        return self.send(order, site, picked) if order else self.ship(site, picked)

    def ship(self, site, kits):
        need(site in self.active, 422, "unknown_site")
        self._require_status(kits, "available")
        self.shelved |= {kit: (self._take(kit)[0], site) for kit in kits if self.shelved[kit][1] != site}
        return 201, {}

    def _require_status(self, kits, *statuses):
        for kit in kits:
            need(kit in self.unspent, 404, "not_found")
            need(self.unspent[kit][2] in statuses, 409, "wrong_state")

    def mark(self, kits, status):
        if status in ("damaged", "expired"):
            self._require_status(kits, "available", "quarantined", "in_transit")
            for kit in kits:
                self._spend(kit, status)
            return 201, {}
        self._require_status(kits, "available", "quarantined")
        for kit in kits:
            if self.unspent[kit][2] != status:
                self._put(kit, *self._take(kit), status)
        return 201, {}

    def _put(self, kit, arm, site, status):
        if status == "available":
            self.shelved[kit] = arm, site
        else:
            self.held_back[kit] = arm, site, status

    def take_back(self, kits):
        self._require_status(kits, "available", "quarantined")
        need(all(self.unspent[kit][1] for kit in kits), 409, "wrong_state")
        for kit in kits:
            status = self.unspent[kit][2]
            self._put(kit, self._take(kit)[0], None, status)
        return 201, {}

    def send(self, order, site, kits, resets=False):
        for kit in kits:
            assert self.shelved[kit][1] is None
            self._put(kit, self._take(kit)[0], site, "in_transit")
        self.orders[order] = site, kits
        if resets:
            self.raised.setdefault(site, []).append((order, self.left_site[site]))
        return 201, {"status": "in_transit", "count": len(kits)}

    def receive(self, order, damaged, quarantine):
        for kit in self.orders.pop(order)[1]:
            if kit in self.held_back and kit in damaged:
                self._spend(kit, "damaged")
            elif kit in self.held_back and quarantine:
                self._put(kit, *self._take(kit), "quarantined")
            elif kit in self.held_back:
                self.shelved[kit] = self.held_back.pop(kit)[:2]
        return 201, {"status": "received"}

    def due_order(self, site):
        """The size of the order that the service must have raised by itself, or 0."""
        size = self.left_site[site] - self.raised[site][-1][1] if site in self.raised else 0
        expecting = (
            person for person in self.people.values() if not person.visit and not person.now.get("withdrawn")
        )
        is_needed = (self.state in RUNNING and self.active[site]) or any(
            person.at == site for person in expecting
        )
        depot = Counter(self.shelved.values())
        can_fill = min(depot["T", None], depot["C", None]) >= size
        return size if size >= ORDER_AFTER and is_needed and can_fill and self.state != "released" else 0


def under(cap, site, risk):
    return cap.get("site", site) == site and cap.get("stratum", {}).get("risk", risk) == risk
