"""How the help is laid out: commands under those who use them, and no Python types."""

from typing import Any

from typer.core import TyperGroup, TyperOption

from app.cli.arguments import refuse_repeated_columns

# In the order of the help. Any other command is the operator's.
USERS = {
    "Site staff": ("enroll", "lookup", "correct", "identify", "unblind", "record-outside"),
    "Statisticians": ("trial", "report", "webhook"),
    "Statisticians, with no service": ("schema", "assess", "check", "assign", "precision"),
    "Pharmacists, and site staff": ("kit",),
    "Data managers": ("redcap",),
    "Auditors": ("verify", "audit"),
    "Admins": ("principal", "mail"),
}
OPERATORS = "Operators, on the service's machine"
PANELS = {name: user for user, names in USERS.items() for name in names}


class ByUser(TyperGroup):
    """The top of the command tree."""

    def list_commands(self, ctx: Any) -> list[str]:
        return [*PANELS, *(name for name in self.commands if name not in PANELS)]

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        for name, command in self.commands.items():
            setattr(command, "rich_help_panel", PANELS.get(name, OPERATORS))  # noqa: B010
        _hide_types(self, ctx)
        refuse_repeated_columns(self, args)
        return super().parse_args(ctx, args)


def _hide_types(command: Any, ctx: Any) -> None:
    """Show nothing after a flag, and one value after an option that can be repeated."""
    for option in command.get_params(ctx):
        if not isinstance(option, TyperOption) or option.metavar is not None:
            continue
        if option.is_flag:
            option.metavar = ""
        elif option.multiple:
            option.metavar = "<value>"
    for subcommand in getattr(command, "commands", {}).values():
        _hide_types(subcommand, ctx)
