"""A trial that is amended, backed up, restored and recovered in any order. Each rule rolls the dice given."""

import itertools
import json
import re

from tests.support.client import WHY, ok
from tests.support.designs import MINIMIZATION, blocks

SETUPS = {
    "blocks": {"method": blocks(2, 4)},
    "kits": {"method": MINIMIZATION | {"weights": None}, "blinding": "blinded", "kits": {"reserve": 1}},
    "imported": {"method": {"kind": "imported"}, "slots_per_stratum": None, "blinding": "blinded"},
}
STEPS = ["enroll"] * 4 + ["amend", "back_up", "restore", "late_evidence"] * 2 + ["reopen", "replace_kit"]


class Disasters:
    """`given` holds every reply of every history. The rest is what the present history must know."""

    def __init__(self, operator, setup, dice, name="demo"):
        self.operator = operator
        self.service = operator.service
        self.dice = dice
        self.setup = setup
        self.names = itertools.count(1)
        self.given = []
        self.slots_dealt = set()
        self.checkpoints = []
        self.backups = {}
        self.known = []
        self.trial = self.service.draft(**{"slots_per_stratum": 30, "id": name} | SETUPS[setup])
        for role in ("statistician", "enroller", "investigator", "pharmacist", "analyst", "auditor"):
            getattr(self.trial, role)
        if setup == "imported":
            ok(self.trial.statistician.request("PUT", "/list", content=self._file(), code_column="code"))
        self.trial.seal()
        self.back_up()

    def _design(self):
        return ok(self.trial.statistician.get())

    def _file(self):
        design = self._design()
        rows = ["site,risk,arm,code"]
        for site, level, _ in itertools.product(design["sites"], ("low", "high"), range(3)):
            rows.append(
                f"{site['code']},{level},{self.dice.choice(design['arms'])['code']},X{next(self.names)}"
            )
        return "\n".join(rows)

    def _mend(self, code, site):
        """What the trial's staff do about a refusal that is nobody's fault."""
        if code == "kits_unavailable":
            counts = {arm["code"]: 3 for arm in self._design()["arms"]}
            ok(self.trial.pharmacist.post("/kits", {"counts": counts}))
            ok(self.trial.pharmacist.post("/kits/shipments", {"counts": counts, "site": site}))
        elif self.setup == "imported":
            assert code == "stratum_exhausted"
            ok(self.trial.statistician.post("/list", content=self._file(), code_column="code", **WHY))
        else:
            assert code == "stratum_exhausted"
            ok(self.trial.statistician.post("/extensions", WHY | {"slots": 30}))

    def enroll(self):
        """Someone new, or someone whose enrollment is lost and who is enrolled again."""
        present = {reply["participant"] for reply in self.known}
        lost = sorted({reply["participant"] for reply in self.given} - present)
        participant = self.dice.choice(lost) if lost and self.dice.random() < 0.4 else f"P{next(self.names)}"
        site = self.dice.choice(self._design()["sites"])["code"]
        asked = (participant, site, {"risk": self.dice.choice(["low", "high"])})
        for _ in range(3):
            answer = self.trial.enroller.enroll(*asked)
            if answer.status_code != 409:
                break
            self._mend(answer.json()["code"], site)
        reply = ok(answer, 201)

        for field in ("number", "code"):
            assert reply[field] not in {earlier.get(field) for earlier in self.given}, f"{field} given twice"
        self._note(reply)
        (row,) = self.service.sql(
            "SELECT list, slot FROM enrollments WHERE trial = :trial AND number = :number",
            trial=self.trial.id,
            number=reply["number"],
        )
        assert tuple(row.values()) not in self.slots_dealt, "a slot was dealt again"
        self.slots_dealt.add(tuple(row.values()))

    def _note(self, reply):
        assert "kit" not in reply or reply["kit"] not in {known["kit"] for known in self.known}, (
            "kit given twice"
        )
        self.given.append(reply)
        self.known.append(reply)

    def replace_kit(self):
        if self.setup != "kits" or not self.known:
            return
        old = self.dice.choice(self.known)
        answer = self.trial.investigator.post(f"/enrollments/{old['number']}/kit", WHY | {"kit": old["kit"]})
        if answer.status_code == 201:
            self._note(answer.json())
        else:
            assert answer.status_code == 200 or answer.json()["code"] == "kits_unavailable", answer.text

    def amend(self):
        design = self._design()
        new = next(self.names)
        changes = self.dice.choice(
            [
                {"title": f"Title {new}"},
                {"sites": [*({"code": site["code"]} for site in design["sites"]), {"code": f"S{new}X"}]},
                {"arms": [design["arms"][0], {"code": f"N{new}", "name": f"New {new}"}]},
                {},
            ]
        )
        retire = "arms" in changes or not changes or self.dice.random() < 0.2
        ok(self.trial.statistician.post("/amendments", WHY | {"changes": changes, "retire_lists": retire}))

    def reopen(self):
        for step in ("close", "reopen", "resume"):
            ok(self.trial.statistician.post(f"/{step}", WHY))

    def back_up(self):
        name = f"{self.trial.id}-backup-{next(self.names)}"
        self.operator.back_up(name)
        self.backups[name] = list(self.known)

    def _some(self, items):
        return self.dice.sample(items, self.dice.randint(0, len(items)))

    def restore(self):
        """Any earlier backup, of any history, with or without the checkpoints' folder."""
        self.trial.export()
        self.checkpoints.append(ok(self.trial.auditor.get("/audit/checkpoint")).text)
        backup = self.dice.choice(list(self.backups))
        new_disk = self.dice.random() < 0.5
        self.operator.restore(backup, new_disk=new_disk)
        self.known = list(self.backups[backup])
        checkpoints = self._some(self.checkpoints)
        flags = ()
        if new_disk and self.dice.random() < 0.5:
            highest = max((int(re.findall(r"\d+", reply["number"])[-1]) for reply in self.given), default=0)
            flags = ("--force", "--skip-numbers", highest)
        elif new_disk:
            checkpoints.append(self.checkpoints[-1])
        assert self._hand_in(checkpoints, flags)["new_loss"]
        ok(self.trial.statistician.post("/resume", WHY))
        self.enroll()

    def late_evidence(self):
        if not self.checkpoints:
            return
        done = self._hand_in([*self._some(self.checkpoints), self.trial.first_checkpoint])
        assert (done["new_loss"], done["lists_retired"], done["state"]) == (False, 0, "open")

    def _hand_in(self, checkpoints, flags=()):
        receipts = self._some(self.given)
        done = self.operator.recover(*receipts, checkpoints=checkpoints, flags=flags, trial=self.trial.id)
        self.known += [reply for reply in receipts if reply not in self.known]
        for reply in self.known:
            found = ok(self.trial.analyst.get("/enrollments", participant=reply["participant"]))
            assert json.dumps(reply["receipt"]) in json.dumps(found), "a receipt is not found"
        assert not (findings := self.operator.findings()), findings
        return done

    def play(self, rounds=1):
        for name in self.dice.sample(STEPS * rounds, len(STEPS) * rounds):
            getattr(self, name)()
        self.finish()

    def finish(self):
        assert not (findings := self.operator.findings()), findings
        self.trial.verify([reply["receipt"] for reply in self.known])
        bundle = self.trial.release()
        self.trial.verify_release(bundle)
        header = json.loads(bundle[0])
        origins = [header["design"], *header.get("periods", {}).values()]
        seeds = [seed for origin in origins if (seed := json.loads(origin["stored"])["seed"])]
        assert len(set(seeds)) == len(seeds), "a seed was used again"
