import re

import typer

from app.cli.help import PANELS
from app.cli.main import cli


def every_command(group, path=()):
    yield path
    for name, command in getattr(group, "commands", {}).items():
        yield from every_command(command, (*path, name))


def test_every_command_answers_to_h_and_shows_no_python_types(run):
    for path in every_command(typer.main.get_command(cli)):
        shown = run(*path, "-h").out
        assert "Usage:" in shown
        assert not re.search(r"<bool>|--\S+ +<list\[", shown), path


def test_commands_are_grouped_by_who_uses_them(run):
    assert set(PANELS) <= set(typer.main.get_command(cli).commands)
    assert re.search(r"Site staff.*enroll.*Auditors.*verify.*Operators.*serve", run("-h").out, re.DOTALL)
