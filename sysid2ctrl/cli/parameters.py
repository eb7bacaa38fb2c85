"""A function's annotated parameters as Click's arguments and options.

Typer does the same, but imports Pydantic for it, which would be a tenth of the time of a whole design.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from types import NoneType, UnionType
from typing import Any, get_args, get_origin

import click

from ..common.command_text import flag


@dataclass(frozen=True)
class Argument:
    """In `Annotated`, a positional parameter. `callback` takes the value that was given, and returns the one to use."""

    metavar: str
    help: str
    callback: Callable[[Any], Any] | None = None


class Option:
    """In `Annotated`, a flag. By default it is named after its parameter, and a switch has a `--no-` form too."""

    def __init__(
        self, *names: str, help: str, metavar: str | None = None, callback: Callable[[Any], Any] | None = None
    ) -> None:
        self.names, self.help, self.metavar, self.callback = names, help, metavar, callback


class Command(click.Command):
    """The command that calls `function`, whose parameters are each an `Argument` or an `Option`."""

    def __init__(self, function: Callable[..., None]) -> None:
        parameters = inspect.signature(function).parameters.values()
        super().__init__(function.__name__, callback=function, params=list(map(_for_click, parameters)))
        self.help = function.__doc__
        notes = (get_args(each.annotation)[1] for each in parameters)
        self._arguments = [(note.metavar, note.help) for note in notes if isinstance(note, Argument)]

    def format_help_text(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        super().format_help_text(ctx, formatter)
        if self._arguments:
            with formatter.section("Arguments"):
                formatter.write_dl(self._arguments)


class Group(click.Group):
    """Commands that help lists in the order in which they were added."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


def _for_click(parameter: inspect.Parameter) -> click.Parameter:
    name, (kind, note) = parameter.name, get_args(parameter.annotation)
    if isinstance(kind, UnionType):
        (kind,) = set(get_args(kind)) - {NoneType}
    many = get_origin(kind) is list

    def converted(_context: click.Context, _parameter: click.Parameter, given: Any) -> Any:
        given = (list(given) or None) if many else given
        return note.callback(given) if note.callback else given

    if isinstance(note, Argument):
        metavar = note.metavar + "..." * many
        return click.Argument(
            [name], required=True, nargs=-1 if many else 1, metavar=metavar, callback=converted
        )
    names = note.names or [flag(name) + f"/--no-{flag(name)[2:]}" * (kind is bool)]
    settings: dict[str, Any] = {"is_flag": True} if kind is bool else {"type": str if many else kind}
    settings |= {"required": True} if parameter.default is parameter.empty else {"default": parameter.default}
    return click.Option(
        [*names, name],
        multiple=many,
        metavar=note.metavar,
        help=note.help,
        show_default=isinstance(parameter.default, str),
        callback=converted,
        **settings,
    )
