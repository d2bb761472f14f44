"""Reads a program's commands and arguments from its `--help`, and finds the changes that break."""

import os
import re
import subprocess
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from harness.waiting import PATIENCE


@dataclass(frozen=True)
class Argument:
    """A flag, or an argument that is known by its position."""

    takes_value: bool
    required: bool
    repeats: bool
    variable: str | None
    default: str | None
    choices: frozenset[str]
    """Empty if it takes any value."""


@dataclass
class Command:
    arguments: dict[str, Argument] = field(default_factory=dict)
    """By each spelling, such as `-f`, `--file` or `argument 1`."""
    subcommands: list[str] = field(default_factory=list)


def commands_of(program: Path, *words: str) -> dict[str, Command]:
    """The command that `words` name and all below it, by their whole names."""
    # The help would show the values of any variables that are set.
    environment = {"PATH": os.environ["PATH"]}
    command = parse(
        subprocess.check_output(
            [program, *words, "--help"], text=True, env=environment, timeout=PATIENCE
        )
    )
    found = {" ".join(["crosstie", *words]): command}
    for name in command.subcommands:
        found |= commands_of(program, *words, name)
    return found


def parse(help_text: str) -> Command:
    """Reads help as clap writes it, in either its short or its long layout."""
    usage, _, body = help_text.partition("Usage: ")[2].partition("\n\n")
    command = Command()
    position = 0
    for section in re.split(r"^(?=\S.*:$)", body, flags=re.MULTILINE):
        if section.startswith("Commands:"):
            names = re.findall(r"^  (\S+)", section, re.MULTILINE)
            command.subcommands = [name for name in names if name != "help"]
            continue
        for entry in re.split(r"^(?: {2}| {6})(?=[-<\[])", section, flags=re.MULTILINE)[1:]:
            head, description = re.split(r"  |\n|$", entry, maxsplit=1)
            spellings = re.findall(r"(?:^|, )(--?[\w-]+)", head)
            if spellings:
                required = spellings[-1] in usage.split()
            else:
                position += 1
                spellings = [f"argument {position}"]
                required = head.startswith("<")
            argument = _argument(head, description, required)
            command.arguments |= dict.fromkeys(spellings, argument)
    return command


def _argument(head: str, description: str, required: bool) -> Argument:
    variable = re.search(r"\[env: (\w+)", description)
    # Clap quotes a default that has spaces. One that is not quoted is prose, and may be reworded.
    default = re.search(r'\[default: ("[^"]*"|\S+)\]', description)
    listed = re.search(r"\[possible values: (.*?)\]", description)
    explained = re.findall(r"^ +- ([\w-]+)", description.partition("Possible values:")[2], re.M)
    return Argument(
        takes_value="<" in head or "[" in head,
        required=required,
        repeats=head.endswith("..."),
        variable=variable[1] if variable else None,
        default=default[1] if default else None,
        choices=frozenset(listed[1].split(", ") if listed else explained),
    )


def breaks(old: dict[str, Command], new: dict[str, Command]) -> Iterator[str]:
    for name, command in old.items():
        if name not in new:
            yield f"{name}: was removed"
            continue
        arguments = new[name].arguments
        for spelling, before in command.arguments.items():
            for change in _argument_breaks(before, arguments.get(spelling)):
                yield f"{name} {spelling}: {change}"
        for spelling, argument in arguments.items():
            if argument.required and spelling not in command.arguments:
                yield f"{name} {spelling}: is new and required"


def _argument_breaks(old: Argument, new: Argument | None) -> Iterator[str]:
    if new is None:
        yield "was removed"
        return
    if old.takes_value != new.takes_value:
        yield "now takes a value" if new.takes_value else "no longer takes a value"
    if new.required and not old.required:
        yield "is newly required"
    if old.repeats and not new.repeats:
        yield "can no longer be repeated"
    if old.variable and old.variable != new.variable:
        yield f"no longer reads {old.variable}"
    if old.default and old.default != new.default:
        yield f"its default changed from {old.default} to {new.default}"
    if new.choices and not (old.choices and old.choices <= new.choices):
        yield f"now takes only {', '.join(sorted(new.choices))}"
