import json
import re
import subprocess
from pathlib import Path

import pytest

from app.cli.output import print_table
from tests.support.client import User
from tests.support.designs import arms, blocks, design
from tests.support.forgery import honest
from tests.support.postgres import free_port


def test_the_everyday_calls(sqlite, run):
    def account(name, *flags):
        made = run("principal", "create", name, *flags, "--format", "json", user=sqlite.admin)
        return User(sqlite, json.loads(made.out)["token"])

    statistician = account("stat", "--role", "statistician")
    nurse = account("[bold]nurse", "--role", "enroller", "--trial", "demo", "--sites", "AAA")
    auditor = account("auditor", "--role", "auditor", "--trial", "demo")
    assert "[bold]nurse" in run("principal", "list", user=sqlite.admin).out

    Path("design.json").write_text(json.dumps(design()), encoding="utf-16")
    assert "draft" in run("trial", "create", "design.json", user=statistician).out
    run("trial", "seal", "demo", "--checkpoint", "first.txt", user=statistician)
    enroll = ("enroll", "demo", "P/1", "--site", "AAA", "--stratum", "risk=low")
    assert re.search(r"already_enrolled +no", run(*enroll, "--check", user=nurse).out)
    assert re.search(r"code +AAA01[TC]", run(*enroll, "--receipt", "receipt.txt", user=nurse).out)
    for flags in (["--participant", "p/1"], ["--number", "AAA01"], []):
        assert "AAA01" in run("lookup", "demo", *flags, user=nurse).out

    run("audit", "export", "demo", "-o", "log.jsonl", user=auditor)
    run("audit", "export", "demo", "-o", "log.xlsx", user=auditor)
    assert Path("log.xlsx").read_bytes().startswith(b"PK")
    key = run("audit", "key", url=sqlite.url).out
    said = run(
        "verify", "log.jsonl", "--key", key, "--checkpoint", "first.txt", "--receipt", "receipt.txt"
    ).out
    assert said.startswith("VERIFIED: trial/demo")
    assert "1 enrollment were fixed beforehand" in said


def test_mistakes_get_a_sentence_and_the_right_status(sqlite, run):
    trial = sqlite.trial()
    Path("bad.json").write_text(json.dumps(design(arms=arms(3, 1), method=blocks(6))))
    Path("broken.json").write_text('{\n"id": }')
    Path("cyrillic.json").write_bytes(
        json.dumps(design(title="Исследование"), ensure_ascii=False).encode("cp1251")
    )
    Path("kept.jsonl").write_text("kept")
    enroll = ("enroll", "demo", "P1", "--site", "AAA")
    for arguments, status, cause in [
        (("trial", "create", "bad.json"), 2, "4 and 8"),
        (("trial", "create", "broken.json"), 2, "line 2"),
        (("trial", "create", "cyrillic.json"), 2, "encoding cannot be told"),
        (("trial", "create", "missing.json"), 2, "missing.json"),
        ((*enroll, "--stratum", "risk"), 2, "NAME=VALUE"),
        ((*enroll, "--stratum", "risk=low", "--receipt", "no/folder.txt"), 2, "folder"),
        (enroll, 1, "invalid_stratum"),
        (("audit", "export", "demo", "-o", "kept.jsonl"), 1, "forbidden"),
        (("verify", "bad.json"), 2, "not a log"),
    ]:
        assert cause in run(*arguments, user=trial.enroller, status=status).err
    assert Path("kept.jsonl").read_text() == "kept"
    assert trial.verify().enrollments == 0
    assert "SEALEDLOT_TOKEN" in run("trial", "list", status=2).err
    assert (
        "Cannot reach" in run("trial", "list", token="x", url=f"http://127.0.0.1:{free_port()}", status=1).err
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_verify_reads_files_saved_on_windows(run, encoding, newline):
    server = honest()
    files = {
        "log": b"\n".join(server.export()).decode() + "\n\n",
        "checkpoint": server.first_checkpoint.rstrip(),
        "reply": json.dumps({"receipt": server.receipts[0]}, indent=1),
        "key": f"{server.signer.verifier_key}\n",
    }
    for name, text in files.items():
        Path(name).write_text(text, encoding, newline=newline)
    Path("ansi").write_text(server.receipts[1], "cp1252", newline=newline)
    flags = ["--key", "key", "--checkpoint", "checkpoint", "--receipt", "reply", "--receipt", "ansi"]
    found = json.loads(run("verify", "log", *flags, "--format", "json").out)
    assert (found["verified"], found["enrollments"]) == (True, 3)


def test_verify_exits_1_and_names_the_first_bad_entry(run):
    Path("log").write_bytes(b"\n".join(honest().export()).replace(b'"P1"', b'"P9"'))
    assert run("verify", "log", status=1).out.startswith("FAILED. Entry 4 is bad")


def test_the_demos_lines_work_and_a_second_run_keeps_the_data(spawn, tmp_path):
    for enrolled in (1, 2):
        demo = spawn("--demo")
        assert len(set(re.findall(r"slot_\w+", demo.output))) == 9
        lines = [line for line in demo.output.splitlines() if line.startswith("curl") or " verify " in line]
        said = [subprocess.check_output(line, shell=True, cwd=tmp_path, text=True) for line in lines]
        assert json.loads(said[0])["number"] == f"AAA0{enrolled}"
        assert said[1] == said[0]
        assert f" {enrolled} enrollment" in said[3].splitlines()[0]
        demo.stop()


def test_the_demo_refuses_a_database_in_real_use(sqlite, run):
    sqlite.trial()
    sqlite.stop()
    assert "real use" in run("serve", "--demo", "--port", 0, home=sqlite.home, status=2).err


def test_one_wide_cell_pads_no_other_row(capsys):
    print_table(None, [["state", "paused"], ["recovered", ["AAA01"] * 200]])
    assert capsys.readouterr().out.splitlines()[0] == "state      paused"
