"""The command `excite`."""

from typing import Annotated, Any

from ..common.errors import OptionError
from ..common.text import counted
from .check import design_or_model
from .options import Names, Seed, Text, names_option, values_option
from .parameters import Option
from .terminal import remark, say


def excite(
    limits: Annotated[str, values_option("NAME=LOW:HIGH,..", "The range within which each input moves.")],
    inputs: Annotated[Names, names_option("The inputs' names, if --limits has none.")] = None,
    settling_time: Annotated[
        Text, Option(metavar="TIME", help="Roughly how long a step takes: 40min.")
    ] = None,
    model: Annotated[
        Text, Option(metavar="DESIGN", help="Or an earlier design, whose uncertainty it aims at.")
    ] = None,
    kind: Annotated[
        Text, Option(metavar="NAME", help="gbn (binary noise), prbs, multisine, sweep or targeted.")
    ] = None,
    frequencies: Annotated[Text, values_option("LOW:HIGH", "The range of a sweep, in Hz.")] = None,
    dt: Annotated[Text, Option(metavar="TIME", help="The sample time. Chosen if left out.")] = None,
    duration: Annotated[Text, Option(metavar="TIME", help="The test's length. Chosen if left out.")] = None,
    seed: Seed = None,
    out: Annotated[Text, Option(metavar="FILE", help="The CSV file. By default, standard output.")] = None,
) -> None:
    """Write a plan for a plant test, as CSV.

    \b
    sysid2ctrl excite --limits Fuel=11.6:12.4,Fan=71:77 --settling-time 40min --out test.csv

    The inputs stay within their limits. With --model the test is aimed at what that design's controller needs to
    know, and lasts as long as that takes. A time is in seconds, or has a unit.
    """
    from ..exchange.files import as_path, write_files
    from ..measurements.time.units import parse_duration
    from ..validation.planning import excitation_signal

    times = {"settling_time": settling_time, "dt": dt, "duration": duration}
    options: dict[str, Any] = {
        key: parse_duration(key, text)[0] for key, text in times.items() if text is not None
    }
    options |= {} if model is None else {"model": design_or_model(model)[0]}
    options |= {"kind": kind, "frequencies": frequencies, "seed": seed or 0}
    plan = excitation_signal(_ranges(limits, inputs), **options)
    if out is None:
        say(plan.to_csv().rstrip("\r\n").replace("\r\n", "\n"))
        remark(plan.summary())
        return
    if (path := as_path(out, "--out")).is_dir():
        raise OptionError(f"--out names the folder {path}. Name a file, such as {path / 'test.csv'}.")
    write_files(path.parent, {path.name: plan.to_csv().encode()})
    say(f"{plan.summary()}\nWrote {path}.")


def _ranges(limits: Any, inputs: list[str] | None) -> Any:
    """The limits with their inputs' names. One range serves all the inputs named."""
    if isinstance(limits, dict) and inputs:
        raise OptionError("The inputs are named in both --limits and --inputs. Name them once.")
    if not isinstance(limits, list):
        return limits
    ranges = limits if any(isinstance(each, list) for each in limits) else [limits]
    if not inputs:
        return ranges
    if len(ranges) not in (1, len(inputs)) or len(set(inputs)) < len(inputs):
        raise OptionError(
            f"--limits has {counted(len(ranges), 'range')} for {counted(len(set(inputs)), 'input')}."
        )
    return dict(zip(inputs, ranges * len(inputs), strict=False))
