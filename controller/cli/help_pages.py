"""The layout of `--help`: two plain columns, in which nothing is cut off in a narrow terminal.

Typer does not export the types of its contexts and formatters, so they are `Any` here.
"""

import textwrap
from collections import defaultdict
from typing import Any

from typer.core import TyperArgument, TyperCommand, TyperGroup, TyperOption

#: An option with a longer name has its help on the next line. That leaves the help over 50 of
#: a terminal's 80 columns.
_WIDEST_NAME = 22


class Command(TyperCommand):
    """A command whose help names its arguments and options without their Python types."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        """Return the words of the usage line that follow the command's name."""
        return ["[OPTIONS]", *(name for name, _ in self._argument_rows())]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """Write the list of arguments, and then the list of options."""
        _write_section(formatter, "Arguments", self._argument_rows())
        _write_section(formatter, "Options", _option_rows(self, ctx))

    def _argument_rows(self) -> list[tuple[str, str]]:
        arguments = [param for param in self.params if isinstance(param, TyperArgument)]
        return [(str(argument.metavar), str(argument.help)) for argument in arguments]


class CommandGroup(TyperGroup):
    """`twinrig` itself, whose help lists the commands under their headings."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """Write the list of options, and then each heading with its commands."""
        _write_section(formatter, "Options", _option_rows(self, ctx))

        width = max(map(len, self.commands))
        sections: dict[str, list[tuple[str, str]]] = defaultdict(list)
        for name, command in self.commands.items():
            assert isinstance(command, Command)
            sections[str(command.rich_help_panel)].append((name.ljust(width), str(command.help)))
        for heading, rows in sections.items():
            _write_section(formatter, heading, rows)


def _option_rows(command: TyperCommand | TyperGroup, context: Any) -> list[tuple[str, str]]:
    options = [param for param in command.get_params(context) if isinstance(param, TyperOption)]
    return [(_option_name(option, context), _option_help(option)) for option in options]


def _option_name(option: TyperOption, context: Any) -> str:
    """Return the option's flags, with the name of its value or its choices if it takes one."""
    record = option.get_help_record(context)
    assert record is not None  # No option is hidden.
    name, _ = record
    return name


def _option_help(option: TyperOption) -> str:
    if option.required:
        return f"{option.help} Required."
    if option.is_flag or option.default is None:
        return str(option.help)
    return f"{option.help} Default: {option.default}."


def _write_section(formatter: Any, heading: str, rows: list[tuple[str, str]]) -> None:
    """Write names beside their help. No line ends at a hyphen, which would split a flag."""
    if not rows:
        return
    name_width = min(max(len(name) for name, _ in rows), _WIDEST_NAME)
    indent = f"  {'':{name_width}}  "

    lines = ["", f"{heading}:"]
    for name, text in rows:
        start = f"  {name:{name_width}}  "
        if len(name) > name_width:
            lines.append(start.rstrip())
            start = indent
        lines += textwrap.wrap(
            text,
            formatter.width,
            initial_indent=start,
            subsequent_indent=indent,
            break_on_hyphens=False,
        )
    formatter.write("\n".join(lines) + "\n")
