"""A two-arm trial in plain dicts. Each method returns what the service must answer, or raises Refused."""

from collections import Counter
from dataclasses import dataclass, field
from fractions import Fraction

from app.design.design import Design
from app.design.elements import Place
from app.design.lists import slot_values

RUNNING = ("open", "paused")
FLAGS = ("randomized_in_error", "duplicate", "withdrawn")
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
        need(same or not person, 409, "participant_conflict")
        return person

    def _require_place(self, site, risk):
        need(site in self.active, 422, "unknown_site")
        need(risk in self.levels, 422, "invalid_stratum")

    def _require_reserve(self, site):
        held = Counter(self.shelved.values())
        need(not self.has_kits or min(held["T", site], held["C", site]) >= 2, 409, "kits_unavailable")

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
        if kit or (self.has_kits and not outside):
            self._dispense(person, kit)
        return self.shown(person)

    def _dispense(self, person, kit):
        assert self.shelved.pop(kit, None) == (person.arm, person.site), f"{person} was given {kit}"
        self.spent[kit] = person.arm, person.site, "dispensed", person.number
        person.kits.append(kit)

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
            arm, where = self.shelved.get(kit, (None, None))
            need(where == site, 404, "not_found")
        need(arm or self.blinded, 422, "invalid_request")
        return 201, self._add(participant, site, risk, arm, kit, outside=True)

    def _person(self, number):
        need(number in self.people, 404, "not_found")
        return self.people[number]

    def look_up(self, number):
        return 200, self.looked_up(self._person(number))

    def looked_up(self, person, unblinded=False):
        replaced = {"kit": person.kits[-1], "first_kit": person.kits[0]} if len(person.kits) > 1 else {}
        return self.shown(person, unblinded) | replaced

    def correct(self, number, kind, value):
        person = self._person(number)
        if kind == "stratum":
            need(value["risk"] in self.levels, 422, "invalid_stratum")
        elif kind == "duplicate":
            need(self.owners.get(value, person) is not person, 422, "invalid_request")
        elif kind == "participant":
            need(value.startswith("P"), 422, "invalid_participant")
            need(self.owners.setdefault(value, person) is person, 409, "participant_conflict")
        if is_new := person.now.get(kind) != value:
            person.corrections.append((kind, value))
        need(kind in dict(person.corrections), 422, "invalid_request")
        return 201 if is_new else 200, {"participant": person.participant, "stratum": {"risk": person.risk}}

    def unblind(self, number):
        person = self._person(number)
        need(person.arm, 409, "wrong_state")
        self.unblinded.append(number)
        return 200, {"number": number, "arm": self.arm_of(person)}

    def replace(self, number, old, drawn):
        person = self._person(number)
        need(person.kits, 409, "wrong_state")
        need(old in person.kits, 422, "invalid_request")
        if is_new := old == person.kits[-1]:
            self._require_reserve(person.site)
            self._dispense(person, drawn)
        return 201 if is_new else 200, {"kit": person.kits[person.kits.index(old) + 1]}

    def supply(self, counts, made):
        need(self.has_kits, 409, "wrong_state")
        assert Counter(kit["arm"] for kit in made) == counts
        for kit in made:
            assert kit["code"] not in self.shelved | self.spent
            self.shelved[kit["code"]] = kit["arm"], None
        return 201, {}

    def ship_counts(self, site, counts, picked):
        need(site in self.active, 422, "unknown_site")
        held = Counter(self.shelved.values())
        need(all(held[arm, None] >= count for arm, count in counts.items()), 422, "invalid_request")
        assert Counter(self.shelved[kit] for kit in picked) == {(a, None): n for a, n in counts.items()}
        return self.ship(site, picked)

    def ship(self, site, kits):
        need(site in self.active, 422, "unknown_site")
        need(set(kits) <= set(self.shelved), 404, "not_found")
        self.shelved |= {kit: (self.shelved[kit][0], site) for kit in kits}
        return 201, {}

    def mark(self, kits, status):
        need(set(kits) <= set(self.shelved), 404, "not_found")
        self.spent |= {kit: (*self.shelved.pop(kit), status, None) for kit in kits}
        return 201, {}


def under(cap, site, risk):
    return cap.get("site", site) == site and cap.get("stratum", {}).get("risk", risk) == risk
