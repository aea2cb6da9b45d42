"""The use cases whose writes are failed in turn. A scene runs one inside `striking`, under load."""

from dataclasses import dataclass

from app.access.principals import rotate
from app.core.errors import OutcomeUnknown
from app.enrollment.enroll import commit_batch
from app.operations.rotation import rotate_master_key
from app.trials.lists import extend
from app.trials.sealing import seal
from app.vault.keyring import UnlockedKeyring
from app.vault.master_key import next_key_path
from tests.faults.cohort import SITES, is_unknown, require
from tests.faults.steps import COMMIT, WRITE, Steps, landed, lost
from tests.support.client import WHY, ok


@dataclass(frozen=True)
class Write:
    """One step of a use case, and how it fails. With neither, the use case runs unharmed."""

    use_case: object
    step: tuple | None = None
    fail: object = None

    def __str__(self):
        return f"{self.step[0]} #{self.step[1]}, {self.fail.__name__}"

    @property
    def commits(self):
        return self.succeeds or (self.step[0], self.fail) == (COMMIT, landed)

    @property
    def succeeds(self):
        """A rotation keeps a file after its commit, and stands even if that fails."""
        if self.step is None:
            return True
        return self.use_case is rotate and self.step[0] != COMMIT and not WRITE.match(self.step[0])

    def __call__(self, stage):
        """Returns the steps that were reached."""
        steps = Steps(self.use_case, self.step, self.fail)
        SCENES[self.use_case](stage, self, steps.watching(stage.service.store))
        require(steps.struck or not self.step, f"the step {self.step} was never reached")
        return steps.seen

    def answered(self, reply):
        as_due = reply.is_success if self.succeeds else is_unknown(reply)
        require(as_due, f"the call was answered with {reply.status_code} {reply.text}")


def enrolling(stage, write, striking):
    cohort = stage.cohort
    # A site's first enrollment makes other writes than its later ones, and a new cohort has both to come.
    if write.step is None or "tallies" in write.step[0]:
        cohort = stage.go_on_with(stage.draft().seal())
    failed = len(cohort.failed_calls)
    with striking, cohort.load():
        for site in SITES:
            cohort.enroll(cohort.newcomer(site))
    require(len(cohort.failed_calls) > failed or not write.step, "no client was told of the failure")


def sealing(stage, write, striking):
    new = stage.draft()
    statistician = new.trial.statistician
    with stage.cohort.load(), striking:
        write.answered(statistician.post("/seal"))
    state = ok(statistician.get())["state"]
    require(state == ("open" if write.commits else "draft"), f"the trial is {state} after the failure")
    if write.commits:
        new.trial.first_checkpoint = ok(new.trial.auditor.get("/audit/checkpoint")).text
        new.checkpoints["first"] = new.trial.first_checkpoint
    else:
        new.seal()
    stage.go_on_with(new)


def extending(stage, write, striking):
    cohort, slots = stage.cohort, stage.random.randint(1, 70)
    statistician = cohort.trial.statistician
    with cohort.load(), striking:
        write.answered(statistician.post("/extensions", WHY | {"slots": slots}))
    cohort.slots += slots * write.commits


def rotating_a_token(stage, write, striking):
    user, admin = stage.cohort.trial.investigator, stage.service.admin
    path = f"/v1/principals/{user.name}/rotate"
    with stage.cohort.load(), striking:
        write.answered(admin.post(path))
    status = user.get("/v1/me").status_code
    require(status == (401 if write.commits else 200), f"the old token is answered with {status}")
    user.token = ok(admin.post(path))["token"]
    logged = len(stage.cohort.trial.entries("token.rotated"))
    require(logged == ok(user.get("/v1/me"))["rotations"], "the log and the account differ on rotations")


def rotating_the_key(stage, write, striking):
    store = stage.service.store
    path = store.settings.key_path
    old = path.read_text()
    with stage.cohort.load():
        try:
            with striking:
                rotate_master_key(store)
        except (OutcomeUnknown, OSError):
            _open_as_a_new_process_would(stage)
            rotate_master_key(store)
    require(path.read_text() != old and not next_key_path(path).exists(), "the rotation did not finish")
    kept = [file.read_text() for file in path.parent.glob(f"{path.name}.until-*")]
    require(old in kept, "the old key, which older backups need, is gone")
    _open_as_a_new_process_would(stage)


def _open_as_a_new_process_would(stage):
    store = stage.service.store
    with store.database.read() as connection:
        keyring = UnlockedKeyring(connection, store.settings)
        for name in connection.exec_driver_sql("SELECT name FROM keys").scalars().all():
            keyring._unwrap(connection, name)
    require(keyring.signer.verifier_key == stage.key, "the signing key has changed")


SCENES = {
    rotate_master_key: rotating_the_key,
    commit_batch: enrolling,
    extend: extending,
    rotate: rotating_a_token,
    seal: sealing,
}
KINDS = {
    "write: rotating the key": rotate_master_key,
    "write: enrolling": commit_batch,
    "write: extending": extend,
    "write: rotating a token": rotate,
    "write: sealing": seal,
}


def every_write(stage, use_case):
    """Runs it unharmed to learn its steps, so a write that is added to it later is failed too."""
    return [Write(use_case, step, fail) for step in Write(use_case)(stage) for fail in (lost, landed)]
