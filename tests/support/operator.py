"""The operator, who backs up, restores and recovers with the real commands."""

import json
import shutil
import subprocess
from pathlib import Path

from app.operations.doctor.examination import examine


def staffed(service, **changes):
    """A trial whose accounts are all in the first backup."""
    trial = service.trial(**changes)
    assert all((trial.enroller, trial.investigator, trial.pharmacist, trial.auditor, trial.analyst))
    return trial


class Operator:
    def __init__(self, service, run, postgres):
        self.service = service
        self.postgres = postgres
        self.run = lambda *arguments, **more: run(*arguments, **service.options, **more)

    def back_up(self, name="backup"):
        if self.postgres:
            url = self.service.options["database_url"]
            subprocess.run([self.postgres.binaries / "pg_dump", "-Fc", "-f", name, url], check=True)
        else:
            self.run("backup", name)

    def restore(self, name="backup", new_disk=False, unnoticed=False):
        """A new disk has no kept checkpoints. An unnoticed restore is a copy of the file, by hand."""
        self.service.stop()
        if new_disk:
            shutil.rmtree(self.service.home / "checkpoints")
        if self.postgres:
            url = self.service.options["database_url"]
            self.postgres.sql(f"DROP DATABASE {url.rpartition('/')[2]} WITH (FORCE)")
            self.postgres.sql(f"CREATE DATABASE {url.rpartition('/')[2]}")
            tool = self.postgres.binaries / "pg_restore"
            subprocess.run([tool, "--single-transaction", "-d", url, name], check=True)
        elif unnoticed:
            shutil.copy(name, self.service.home / "sealedlot.db")
        else:
            self.run("restore", name)
        self.service.start()

    def recover(self, *replies, checkpoints=(), flags=(), status=0, trial="demo"):
        self.service.stop()
        shutil.rmtree("receipts", ignore_errors=True)
        Path("receipts").mkdir()
        for at, reply in enumerate(replies):
            Path(f"receipts/{at}.json").write_text(json.dumps(reply))
        for at, note in enumerate(checkpoints):
            Path(f"checkpoint-{at}").write_text(note)
            flags = (*flags, "--checkpoint", f"checkpoint-{at}")
        flags = ("--reason", "disk lost", "--receipt", "receipts", "--format", "json", *flags)
        try:
            ran = self.run("recover", trial, *flags, status=status)
        finally:
            self.service.start()
        return ran.err if status else json.loads(ran.out)

    def findings(self):
        return [finding.problem for finding in examine(self.service.settings).findings]
