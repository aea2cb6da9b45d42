"""Whatever `sealedlot verify` is given, it ends with a verdict or a sentence, and passes no changed entry."""

import base64
import json
from hashlib import sha256
from pathlib import Path
from random import Random
from unittest.mock import ANY

import pytest
import typer

from app.cli.main import cli
from app.proof import verifier
from tests.support.forgery import HIGH, LOW, ZERO, Forger, honest
from tests.support.mutation import MISSING, ROUNDS, changed, places
from tests.upgrades.fixture import FORMAT_1

FILES = {
    "export": "export.jsonl",
    "key": "verifier-key.txt",
    "checkpoint": "checkpoint.txt",
    "receipt": "receipt.txt",
    "release": "release.jsonl",
}
REAL = {what: (FORMAT_1 / name).read_bytes() for what, name in FILES.items()}
WRONG = [
    MISSING,
    None,
    True,
    0,
    -1,
    1.5,
    10**30,
    float("inf"),
    "",
    "x",
    "\ud800\x1b\n",
    [],
    ["x"],
    {},
    {"x": []},
]
SPLINTERS = [b"\0", b"\xff", b"\xef\xbb\xbf", b"\xff\xfe", b"\n", b"\r", b'"', b"{", b"\\ud800", b"+", b"="]
SPLINTERS += [b"[" * 5000, b"9" * 5000]


@pytest.fixture
def verify(run, monkeypatch):
    """Runs the command on these contents. A traceback fails the test, since `run` catches none."""
    monkeypatch.setattr("app.cli.main.cli", typer.main.get_command(cli))

    def verify(**files):
        for what, content in files.items():
            Path(what).write_bytes(content)
        flags = [word for what in files if what != "export" for word in (f"--{what}", what)]
        ran = run("verify", "export", *flags, status=ANY)
        said = ran.out + ran.err
        assert said.startswith({0: "VERIFIED: ", 1: "FAILED. ", 2: "Error: "}[ran.status]), ran
        assert all(line.isprintable() for line in said.split("\n")), ran
        assert ran.status == 0 or (len(said) < 600 and said.count("\n") == 1), ran
        return ran.status == 0

    return verify


def mistyped(value, dice):
    return changed(value, dice.choice(list(places(value))), dice.choice(WRONG))


def damaged(content, dice):
    at, lines = dice.randrange(len(content)), content.splitlines(keepends=True)
    row = dice.choice([0, dice.randrange(len(lines)), dice.randrange(len(lines))])
    before, line, after = b"".join(lines[:row]), lines[row], b"".join(lines[row + 1 :])
    ways = [
        content[:at],
        content[:at] + content[at + dice.randint(1, 40) :],
        content[:at] + bytes([content[at] ^ 1 << dice.randrange(8)]) + content[at + 1 :],
        content[:at] + dice.choice(SPLINTERS) + content[at:],
        dice.choice(SPLINTERS) + content,
        dice.choice([dice.randbytes(50), *REAL.values()]),
        before + after,
        before + line + line + after,
        before + after + line,
    ]
    if line.startswith(b"{"):
        ways += [before + json.dumps(mistyped(json.loads(line), dice)).encode() + b"\n" + after] * 6
    else:
        ways.append(
            json.dumps(
                dict.fromkeys(("receipt", "checkpoint", "verifier_key"), dice.choice(WRONG[1:]))
            ).encode()
        )
    return dice.choice(ways)


def meaning(what, content):
    """What must be unchanged in a file that still verifies."""
    lines = [line for line in content.removeprefix(b"\xef\xbb\xbf").splitlines() if line.strip()]
    if what == "export":
        return lines[1 : 1 + REAL["export"].count(b'\n{"seq"')]
    if what == "release":
        held = [json.loads(line) for line in lines[1:]]
        return sorted(
            str((each.get("value"), each.get("given"), bytes.fromhex(each["salt"]))) for each in held
        )
    return [line.strip() for line in lines if "\u2014".encode() not in line]


def wrongly_verified(verify, what, count):
    dice = Random(what)
    for _ in range(count):
        content = damaged(REAL[what], dice)
        if verify(**REAL | {what: content}) and meaning(what, content) != meaning(what, REAL[what]):
            yield content


@pytest.mark.parametrize("what", FILES)
def test_a_broken_file_is_refused_in_a_sentence_unless_it_still_says_the_same(verify, what):
    assert verify(**REAL)
    assert not list(wrongly_verified(verify, what, (120 if what in ("export", "release") else 40) * ROUNDS))


def test_a_verifier_that_skips_the_hashes_is_caught(verify, monkeypatch):
    def trusting(self, lines):
        for _ in zip(range(self.head.size), lines, strict=False):
            pass

    monkeypatch.setattr(verifier.Verification, "_read_entries", trusting)
    monkeypatch.setattr(verifier.Verification, "_read_notes", lambda *_: None)
    assert any(wrongly_verified(lambda export, **_: verify(export=export), "export", 120))


def signed(entries, log="trial/x"):
    """The export of a server that chains and signs these entries, whatever they hold."""
    server = Forger()
    server.lines = []
    for entry in entries:
        intact = isinstance(entry, dict) and len(str(entry.get("prev"))) == 64
        server.lines.append(json.dumps(entry | {"prev": server.last} if intact else entry).encode())
    checkpoint = server.signer.sign(f"sealedlot checkpoint v1\n{log}\n{len(entries)}\n{server.last}\n")
    header = json.loads(server.export()[0]) | {"log": log, "checkpoint": checkpoint}
    return b"\n".join([json.dumps(header).encode(), *server.lines])


def entries_of(lines):
    return [entry for entry in map(json.loads, lines) if "seq" in entry]


def recovered():
    server = honest()
    server.log("log.recovered", checkpoint=server.first_checkpoint)
    server.log("list.retired", list="high")
    server.seal("high#1", stratum=HIGH, generation=1)
    receipt = server.signer.sign(f"sealedlot receipt v1\ntrial/x\nP9\nAAA99\nAAAA\n{ZERO.hex()}\n")
    where = {"participant": "P9", "number": "AAA99", "site": "AAA", "stratum": LOW}
    server.log("enrollment.recovered", receipt=receipt, outside=False, outcome=ZERO.hex(), **where)
    return entries_of(server.lines)


def sweep(entries, dice, count):
    """Each wrong value in each field of each kind of entry, or a sample of them."""
    last_of_kind = {entry["event"]: at for at, entry in enumerate(entries)}
    every = [
        ((at, *path), wrong)
        for at in last_of_kind.values()
        for path in places(entries[at])
        if path[:1] not in (("actor",), ("time",))
        for wrong in WRONG
    ]
    return (changed(entries, path, wrong) for path, wrong in dice.sample(every, min(count, len(every))))


def test_a_well_signed_log_with_a_wrong_field_gets_a_verdict(verify):
    assert verify(export=signed(recovered()))
    verdicts = {verify(export=signed(each)) for each in sweep(recovered(), Random(1), 200 * ROUNDS)}
    assert verdicts == {True, False}


def test_a_well_signed_log_with_a_wrong_field_gets_a_verdict_against_its_release(verify):
    entries, release = entries_of(REAL["export"].splitlines()), REAL["release"]
    assert verify(export=signed(entries, "trial/released"), release=release)
    logs = (signed(each, "trial/released") for each in sweep(entries, Random(2), 150 * ROUNDS))
    assert {verify(export=log, release=release) for log in logs} == {True, False}


def committed_to(origin, entries):
    """The real release with another design or seed, and a log that was sealed with it."""
    header, rest = REAL["release"].split(b"\n", 1)
    header = changed(json.loads(header), ("design", "stored"), stored := json.dumps(origin))
    commitment = sha256(b"\x05" + bytes.fromhex(header["design"]["salt"]) + stored.encode()).hexdigest()
    at = [entry["event"] for entry in entries].index("trial.sealed")
    export = signed(changed(entries, (at, "data", "design"), commitment), "trial/released")
    return {"export": export, "release": json.dumps(header).encode() + b"\n" + rest}


def test_a_wrong_design_or_seed_that_was_committed_to_gets_a_verdict(verify):
    origin = json.loads(json.loads(REAL["release"].splitlines()[0])["design"]["stored"])
    entries, dice = entries_of(REAL["export"].splitlines()), Random(3)
    assert verify(**committed_to(origin, entries))
    for wrong in WRONG:
        assert not verify(**committed_to(changed(origin, ("seed",), wrong), entries))
    for _ in range(60 * ROUNDS):
        verify(**committed_to(mistyped(origin, dice), entries))


@pytest.mark.parametrize("allocation", ["generated", "minimization"])
@pytest.mark.parametrize("field", ["list", "site", "stratum", "participant", "number"])
def test_a_field_of_the_wrong_type_fails_even_where_every_entry_agrees_on_it(verify, allocation, field):
    server = Forger(allocation=allocation)
    server.seal("low")
    server.enroll("P1")
    for wrong in (None, 0, 1.5, True, [], ["x"], {"x": []}):
        entries = entries_of(server.lines)
        for entry in entries:
            entry["data"] |= {field: wrong} if field in entry["data"] else {}
        assert not verify(export=signed(entries)), wrong


@pytest.mark.parametrize("what", ["checkpoint", "receipt"])
def test_a_well_signed_note_with_a_wrong_line_is_refused(verify, what):
    server = honest()
    note = server.receipts[0] if what == "receipt" else server.first_checkpoint
    lines = note.partition("\n\n")[0].split("\n")
    for at in range(len(lines)):
        for wrong in (MISSING, "", "0", "A===", "=AAA", "9" * 18, "9" * 5000, "\x1b", "f" * 64):
            text = "\n".join(changed(lines, (at,), wrong)) + "\n"
            passed = verify(export=b"\n".join(server.export()), **{what: server.signer.sign(text).encode()})
            # The sealed record is for the service alone to read.
            assert not passed or (at == 4 and base64.b64decode(wrong, validate=True)), (at, wrong)


@pytest.mark.parametrize(
    ("what", "at", "field"),
    [
        ("export", 0, "log"),
        ("export", -1, "text"),
        ("release", 0, "log"),
        ("release", 1, "value"),
        ("release", -1, "given"),
    ],
)
def test_a_line_that_shows_a_field_twice_does_not_verify(verify, what, at, field):
    lines = REAL[what].splitlines(keepends=True)
    assert field in json.loads(lines[at])
    lines[at] = b'{"%s":"forged",' % field.encode() + lines[at][1:]
    assert verify(**REAL)
    assert not verify(**REAL | {what: b"".join(lines)})


@pytest.mark.parametrize("export", [REAL["export"][:-20], REAL["export"] + b"\x1a"], ids=["cut", "Ctrl-Z"])
def test_damage_among_the_notes_is_not_taken_for_an_added_entry(run, export):
    Path("export").write_bytes(export)
    assert "after the last entry is not a well-formed note" in run("verify", "export", status=1).out
