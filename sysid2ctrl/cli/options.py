"""The flags that several commands share, in groups. A flag is its Python keyword with dashes."""

import dataclasses
import functools
import inspect
import json
import os
import re
from collections.abc import Callable
from typing import Annotated, Any, TypeVar, dataclass_transform

from click import BadParameter

from ..common.command_text import flag, parse_option, parse_window, split_names
from ..common.errors import OptionError
from .parameters import Argument, Option

# The table of estimators is too slow to import for --help; a test keeps this list equal to it.
METHOD_NAMES = (
    "auto",
    "fpec",
    "armax",
    "apr",
    "arma",
    "sparse-ar",
    "subspace",
    "process",
    "overdamped",
    "regularised-arx",
)


def _logs(paths: list[str]) -> list[str]:
    """In `--outputs T1 T2`, the second name arrives here."""
    for word in paths:
        if word == "-":
            raise BadParameter("a log is not read from standard input. Save it to a file first.")
        if len(paths) > 1 and not re.search(r"[/\\]|\.[a-z]\w+$", word) and not os.path.exists(word):
            raise BadParameter(
                f"there is no file {word!r}. If it is a column, put commas between names and quotes around "
                'spaces: --outputs "Heater 1,Heater 2".'
            )
    return paths


Logs = Annotated[
    list[str],
    Argument(
        metavar="LOG", help="The log. Several logs are several experiments on one plant.", callback=_logs
    ),
]


def names_option(help: str, metavar: str = "NAMES") -> Any:
    """A flag that takes names, separated by commas or by repeating it."""
    return Option(metavar=metavar, help=help, callback=_parsed_by(split_names))


def values_option(metavar: str, help: str, *names: str) -> Any:
    """A flag that takes a number, a list, a matrix, ranges or values by name."""
    return Option(*names, metavar=metavar, help=help, callback=_parsed_by(parse_option))


def _parsed_by(parse: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def callback(given: Any) -> Any:
        try:
            return parse(given) if given else None
        except OptionError as error:
            raise BadParameter(str(error)) from None

    return callback


def _windows(texts: list[str]) -> Any:
    return parse_window(",".join(texts))


T = TypeVar("T")
Names = list[str] | None
Text = str | None
Count = int | None
Switch = bool | None
Out = Annotated[Text, Option(metavar="DIR", help="The folder for the files. Without it, none are written.")]
Seed = Annotated[Count, Option(metavar="N", help="The seed of whatever is random (default 0).")]


@dataclass_transform(frozen_default=True)
class Flags:
    """A group of flags. As the type of a command's parameter, it stands for all its fields."""

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls)

    def keywords(self) -> dict[str, Any]:
        """The flags that were given, as keyword arguments."""
        given = {name: value for name, value in vars(self).items() if value is not None}
        for name in given.keys() & {"integral_on", "feedthrough_from", "detrend_mean"}:
            keyword, value = name.partition("_")[0], given.pop(name)
            if given.get(keyword) is False:
                raise OptionError(f"{flag(name)} contradicts --no-{keyword}. Give one of them.")
            given[keyword] = "mean" if keyword == "detrend" else value
        return given


class Reading(Flags):
    """The keywords of `read_data`."""

    outputs: Annotated[Names, names_option("Columns to be controlled: T1,T2.")] = None
    inputs: Annotated[Names, names_option("Columns that can be manipulated: Q1,Q2.")] = None
    disturbances: Annotated[Names, names_option("Columns that are measured but not manipulated.")] = None
    setpoints: Annotated[Names, names_option("Each output's set point, or none: T1_SP,none.")] = None
    mode: Annotated[Names, names_option("The column of AUTO or MAN; for codes, Mode=16+32.", "NAME")] = None
    input_before: Annotated[
        Text, values_option("X,..", "The inputs before a log that starts at its step.")
    ] = None
    time: Annotated[Text, Option(metavar="COLUMN", help="The time column, or none to ignore it.")] = None
    dt: Annotated[Text, values_option("TIME", "The sample time, in seconds or as 5min.")] = None
    time_unit: Annotated[Text, Option(metavar="UNIT", help="Of the time column: ms, s, min, h or d.")] = None
    day_first: Annotated[Switch, Option("--day-first/--month-first", help="How to read 03/04/2024.")] = None
    time_zone: Annotated[Text, Option(metavar="ZONE", help="Of local time stamps: Europe/Berlin.")] = None
    sheet: Annotated[Text, Option(metavar="NAME", help="A workbook's sheet, or its number from 1.")] = None
    variable: Annotated[Text, Option(metavar="NAME", help="A MAT-file's variable.")] = None
    decimal: Annotated[Text, Option(metavar="MARK", help="The decimal mark, a point or a comma.")] = None
    encoding: Annotated[Text, Option(metavar="NAME", help="The text encoding, such as cp1252.")] = None
    missing: Annotated[Names, names_option("Values that mean no value: --missing=-9999,Off.", "VALUES")] = (
        None
    )


class Preparation(Flags):
    """The keywords of `prepare`."""

    window: Annotated[
        Names,
        Option(
            metavar="FROM:TO,..",
            help="Keep these stretches: 2h:30h, or dates.",
            callback=_parsed_by(_windows),
        ),
    ] = None
    resample: Annotated[Text, Option(metavar="TIME", help="Thin to this sample time: 5min.")] = None
    detrend: Annotated[Switch, Option("--detrend", help="Take the slope out of each channel.")] = None
    detrend_mean: Annotated[Switch, Option("--detrend-mean", help="Give all experiments one mean.")] = None
    despike: Annotated[Switch, Option("--despike", help="Replace spikes in the measurements.")] = None
    screen: Annotated[Switch, Option(help="Mend wraps and dropouts, and skip idle rows. On by default.")] = (
        None
    )


class Identification(Flags):
    """The keywords of `identify`, and the main ones of each method."""

    validation: Annotated[Names, Option(metavar="LOG", help="A separate log to judge the fit on.")] = None
    method: Annotated[Text, Option(metavar="NAME", help=f"One of: {', '.join(METHOD_NAMES)}.")] = None
    known: Annotated[Names, Option(metavar="FACTS", help='Of one channel: "Temp from Fuel: gain=10:14".')] = (
        None
    )
    prior: Annotated[Text, Option(metavar="DESIGN", help="An earlier design or model to update.")] = None
    max_order: Annotated[Count, Option(metavar="N", help="The longest lag (fpec, apr, sparse-ar).")] = None
    order: Annotated[Text, values_option("N", "The order (fpec, subspace, process, regularised-arx).")] = None
    na: Annotated[Count, Option(metavar="N", help="The order of A (armax).")] = None
    nb: Annotated[Text, values_option("N,..", "The longest lag of each input (armax).")] = None
    nc: Annotated[Count, Option(metavar="N", help="The order of C (armax).")] = None
    delay: Annotated[Text, values_option("N,..", "The first lag of each input (armax).")] = None
    input_lags: Annotated[Text, values_option("FIRST:LAST", "The input lags tried (apr).")] = None
    alpha: Annotated[float | None, Option(metavar="P", help="The false-alarm rate (apr, sparse-ar).")] = None
    feedthrough: Annotated[Switch, Option(help="Whether inputs act within the sample.")] = None
    feedthrough_from: Annotated[Names, names_option("Only these inputs act within the sample.")] = None
    option: Annotated[Names, Option(metavar="KEY=VALUE", help="Any other keyword of the method.")] = None

    def keywords(self) -> dict[str, Any]:
        given = super().keywords()
        for text in given.pop("option", ()):
            key, equals, value = text.partition("=")
            if not equals:
                raise OptionError(f"--option takes KEY=VALUE, such as solver=whittle, not {text!r}.")
            try:
                parsed = json.loads(value.lower() if value in ("True", "False") else value)
            except ValueError:
                parsed = parse_option(value)
            key = key.strip().replace("-", "_")
            if (
                any(key in group.__annotations__ for group in (Reading, Preparation, Regulation))
                or key == "validation"
            ):
                raise OptionError(f"--option is for a method's own keywords. Use {flag(key)}.")
            given[key] = parsed
        return given


class Regulation(Flags):
    """The kind of controller, and the keywords of the function that designs each."""

    controller: Annotated[Text, Option(metavar="KIND", help="lq (the default), pid or mpc.")] = None
    schedule: Annotated[
        Text, Option(metavar="NAME", help="Schedule the gains on this channel, or 'auto'.")
    ] = None
    q: Annotated[Text, values_option("W,..", "Weights on the outputs: 1,4. Tuned if left out.", "--q")] = None
    r: Annotated[Text, values_option("W,..", "Weights on the inputs. Tuned if left out.", "--r")] = None
    tolerance: Annotated[Text, values_option("X,..", "In place of --q: tolerable deviations.")] = None
    movement: Annotated[Text, values_option("X,..", "In place of --r: allowed movements.")] = None
    move_weight: Annotated[Text, values_option("W,..", "Weights on the inputs' changes.")] = None
    integral: Annotated[Switch, Option(help="Integral action. By default, wherever it is feasible.")] = None
    integral_on: Annotated[Names, names_option("Integral action on these outputs only.")] = None
    robust: Annotated[Switch, Option(help="Design for all plausible plants. On by default.")] = None
    limits: Annotated[Text, values_option("LOW:HIGH,..", "The range of each input: 10:14,60:90.")] = None
    rate_limits: Annotated[Text, values_option("X,..", "Each input's largest change in a sample.")] = None
    derivative: Annotated[Switch, Option(help="PID: derivative action. By default, where it pays.")] = None
    max_sensitivity: Annotated[
        float | None, Option(metavar="MS", help="PID: 1.3 is gentle, 1.6 the default, 2 tight.")
    ] = None
    max_movement: Annotated[Text, values_option("X,..", "PID: how far noise may move each input.")] = None
    pairing: Annotated[Text, values_option("OUTPUT=INPUT,..", "PID: the loops: Temp=Fuel,O2=Fan.")] = None
    averaging: Annotated[
        Text, values_option("DEVIATION:LOAD", "PID: averaging level control: Level=20:10.")
    ] = None
    feedforward: Annotated[Switch, Option(help="PID: lead-lag feedforward. On by default.")] = None
    target: Annotated[Text, Option(metavar="FORM", help="PID: the controller's form: deltav.")] = None
    spans: Annotated[Text, values_option("NAME=LOW:HIGH,..", "PID: spans: PV=0:200,CO=0:100.")] = None
    present: Annotated[
        Text, values_option("NAME=X,..", "PID: the settings now: gain=2,integral_time=30.")
    ] = None
    output_limits: Annotated[Text, values_option("NAME=LOW:HIGH,..", "MPC: Temp=:1450,O2=2:4.")] = None
    zones: Annotated[Names, names_option("MPC: outputs that have limits and no set point.")] = None
    priorities: Annotated[Text, values_option("NAME=N,..", "MPC: which limit is kept first: O2=1.")] = None
    crossing_probability: Annotated[Text, values_option("P", "MPC: keep margins for this: 0.01.")] = None
    limit_weight: Annotated[Text, values_option("W,..", "MPC: how firmly limits are held.")] = None
    horizon: Annotated[Count, Option(metavar="N", help="MPC: the samples to look ahead.")] = None
    moves: Annotated[Count, Option(metavar="N", help="MPC: the free moves in the horizon.")] = None
    max_iterations: Annotated[Count, Option(metavar="N", help="MPC: the solver's limit in a step.")] = None
    seed: Seed = None


def with_flags(command: Callable[..., T]) -> Callable[..., T]:
    """`command` as `Command` needs it, with each group of flags spread into a parameter for each flag."""
    parameters: list[inspect.Parameter] = []
    groups: dict[str, Any] = {}
    for name, parameter in inspect.signature(command, eval_str=True).parameters.items():
        if isinstance(parameter.annotation, type) and issubclass(parameter.annotation, Flags):
            groups[name] = parameter.annotation
            parameters += inspect.signature(parameter.annotation).parameters.values()
        else:
            parameters.append(parameter)

    @functools.wraps(command)
    def spread(**given: Any) -> T:
        for name, group in groups.items():
            given[name] = group(**{field.name: given.pop(field.name) for field in dataclasses.fields(group)})
        return command(**given)

    spread.__dict__["__signature__"] = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in parameters])
    return spread
