"""A plan, checked whole and spread into named jobs."""

from __future__ import annotations

import glob
import itertools
import math
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..common.errors import OptionError, Sysid2ctrlError, did_you_mean
from ..exchange.design_code import CHECK_TABLE
from ..exchange.files import PathLike, as_path
from ..workflow.design import plain
from ..workflow.kinds import REGULATION, chosen_kind
from ..workflow.request import COMMON, METHOD_OPTIONS, Request
from .names import INDEX_FILE, SUMMARY_FILE, Naming, check_name, job_names

MAX_JOBS = 100_000

_METHOD_KEYS = {key for keys in METHOD_OPTIONS.values() for key in keys} - COMMON.keys()
_SHARED_KEYS = {*(COMMON.keys() - REGULATION.keys()), "controller"}
_OPTION_KEYS = {*COMMON, *_METHOD_KEYS}
_RUN_KEYS = {"name", "files", "together", "validation", "grid", *_OPTION_KEYS}
_ROLES = ("outputs", "inputs", "disturbances", "setpoints", "mode")
_MOST_PROBLEMS = 20


def read_plan(plan: PathLike | Mapping[str, Any], out: Path) -> dict[str, Request]:
    """The jobs by name, in the plan's order. All that is wrong with the plan comes in one error."""
    if isinstance(plan, Mapping):
        source, reader, tree = "The plan", _Reader(Path(), out), plain(plan)
    else:
        path = as_path(plan, "The plan")
        source, reader, tree = str(path), _Reader(path.parent, out), plain(_parsed(path))
    jobs = reader.jobs(tree)
    if problems := list(reader.problems):
        if len(problems) == 1:
            raise OptionError(f"{source} cannot be run. {problems[0]}")
        more = [f"... and {len(problems) - _MOST_PROBLEMS} more."] if len(problems) > _MOST_PROBLEMS else []
        raise OptionError("\n  ".join([f"{source} cannot be run:", *problems[:_MOST_PROBLEMS], *more]))
    return jobs


def _parsed(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_bytes().decode("utf-8-sig"))
    except OSError as error:
        raise OptionError(f"The plan {path} cannot be read: {error.strerror or error}.") from None
    except UnicodeDecodeError:
        raise OptionError(f"The plan {path} is not UTF-8 text. Save it as UTF-8.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        advice = " In paths, write / in place of a backslash." * bool(
            re.search(r"(?i)escape|hex", str(error))
        )
        raise OptionError(f"The plan {path} is not valid TOML: {error}.{advice}") from None


class _Reader:
    """Collects problems as it goes, so that one pass finds them all."""

    def __init__(self, base: Path, out: Path) -> None:
        self.base = base
        self.own_files = {os.path.realpath(out / name) for name in (SUMMARY_FILE, INDEX_FILE)}
        self.problems: dict[str, None] = {}

    @contextmanager
    def _at(self, place: str) -> Iterator[None]:
        try:
            yield
        except Sysid2ctrlError as error:
            self.problems[f"In {place}: {error}"] = None

    def jobs(self, tree: dict[str, Any]) -> dict[str, Request]:
        defaults = self._table(tree.get("defaults", {}), _RUN_KEYS - {"name"}, "[defaults]")
        runs = self._table(tree, {"defaults", "runs"}, "the top level").get("runs")
        if not isinstance(runs, tuple) or not runs:
            self.problems[
                'It needs at least one [[runs]] table, with a line such as files = "logs/*.csv".'
            ] = None
            return {}
        found: list[tuple[Naming, Request]] = []
        for number, table in enumerate(runs, start=1):
            run = self._table(table, _RUN_KEYS, f"run {number}")
            with self._at(f"run {number}"):
                jobs = list(self._run(number, defaults, run, MAX_JOBS - len(found)))
                found += jobs
                _require_used(run, [request for _, request in jobs])
        if self.problems:
            return {}
        with self._at("[defaults]"):
            overridden = {key for run in runs for key in (*run, *run.get("grid", ()))}
            _require_used(
                {k: v for k, v in defaults.items() if k not in overridden}, [job for _, job in found]
            )
        with self._at("the names"):
            return dict(
                zip(job_names([naming for naming, _ in found]), (job for _, job in found), strict=True)
            )
        return {}

    def _table(self, table: Any, known: set[str], place: str) -> dict[str, Any]:
        """The table less its unknown keys, which are noted."""
        if not isinstance(table, dict):
            self.problems[f"In {place}: a table of keys and values is needed, not {table!r}."] = None
            return {}
        for key in (key for key in table if key not in known):
            misplaced = " It belongs under [defaults] or [[runs]]." if key in _RUN_KEYS else ""
            advice = misplaced if "runs" in known else ""
            self.problems[
                f"In {place}: {key!r} is not a key.{advice or did_you_mean(key, sorted(known))}"
            ] = None
        kept = {key: value for key, value in table.items() if key in known and value is not None}
        if "grid" in kept:
            kept["grid"] = self._table(kept["grid"], _OPTION_KEYS, f"the grid of {place}")
        return kept

    def _run(
        self, number: int, defaults: dict[str, Any], run: dict[str, Any], room: int
    ) -> Iterator[tuple[Naming, Request]]:
        given = defaults | run
        grid = {k: v for k, v in defaults.get("grid", {}).items() if k not in run} | run.get("grid", {})
        name, together, place = given.get("name"), given.get("together", False), f"run {number}"
        with self._at(place):
            if name is not None:
                check_name(name)
        if not isinstance(together, bool):
            self.problems[f"In {place}: together must be true or false, not {together!r}."] = None
        variants = []
        with self._at(place):
            for point in _points(grid, room):
                with self._at(place):
                    variants.append((point, self._with_prior(_options(given | point))))
        validation = self._files(place, "validation", given["validation"]) if given.get("validation") else ()
        if "files" not in given:
            raise OptionError('files is missing. Add a line such as files = "logs/*.csv".')
        if not (files := self._files(place, "files", given["files"])):
            return
        _require_room(len(variants) * (1 if together else len(files)), room)
        # Whether a name has its file's stem must not depend on how many files a pattern matches today.
        lone = together or (isinstance(given["files"], str) and (self.base / given["files"]).is_file())
        for logs in [files] if together else [(file,) for file in files]:
            for point, options in variants:
                yield Naming(number, name, logs, lone, point), Request(logs, validation, options)

    def _with_prior(self, options: dict[str, Any]) -> dict[str, Any]:
        """The options, with an earlier model's path led from the plan's folder to its JSON file."""
        if "prior" not in options:
            return options
        path = self.base / os.path.expanduser(options["prior"])
        if (
            found := next((p for p in (path, path / "design.json", path / "model.json") if p.is_file()), None)
        ) is None:
            raise OptionError(
                f"prior = {options['prior']!r} leads to no saved design. Paths start from {self.base.resolve()}."
            )
        return options | {"prior": str(found)}

    def _files(self, place: str, key: str, patterns: Any) -> tuple[str, ...]:
        """The files that match. Each pattern that matches none is noted."""
        patterns = (patterns,) if isinstance(patterns, str) else patterns
        if not isinstance(patterns, tuple) or not patterns or not all(isinstance(p, str) for p in patterns):
            raise OptionError(f"{key} must be a path or a pattern, or a list of them, not {patterns!r}.")
        files: list[str] = []
        for pattern in map(os.path.expanduser, patterns):
            literal = os.path.isfile(self.base / pattern)
            matches = [pattern] if literal else glob.glob(pattern, root_dir=self.base, recursive=True)
            paths = [str(self.base / match) for match in sorted(matches)]
            paths = [p for p in paths if not os.path.isdir(p) and os.path.realpath(p) not in self.own_files]
            paths = [p for p in paths if literal or os.path.basename(p) != CHECK_TABLE]
            if not paths:
                self.problems[
                    f"In {place}: {key} = {pattern!r} matches no file. Paths start from {self.base.resolve()}."
                ] = None
            files += paths
        return tuple(dict.fromkeys(files))


def _points(grid: dict[str, Any], room: int) -> list[dict[str, Any]]:
    """Every combination of the grid's values."""
    for key, values in grid.items():
        if not isinstance(values, tuple) or not values:
            raise OptionError(f"{key} in the grid must be a list of the values to try, not {values!r}.")
    _require_room(math.prod(map(len, grid.values())), room)
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]


def _require_room(jobs: int, room: int) -> None:
    if jobs > room:
        raise OptionError(f"the plan comes to more than {MAX_JOBS:,} jobs. Split it.")


def _options(given: dict[str, Any]) -> dict[str, Any]:
    """One job's checked options. Those of a method or a kind of controller go only to the jobs that use it."""
    for key in ("method", "controller"):
        if isinstance(names := given.get(key), tuple):
            raise OptionError(f"{key} is one name. To try several, write grid.{key} = {list(names)}.")
    kind = chosen_kind({"controller": given.get("controller", "lq")})
    own = {*_SHARED_KEYS, *kind.options, *METHOD_OPTIONS.get(str(given.get("method", "auto")), {})}
    options = {key: value for key, value in given.items() if value is not None and key in own}
    for role in (role for role in _ROLES if role in options):
        names = options[role] if isinstance(options[role], tuple) else (options[role],)
        if not all(type(name) in (str, int) for name in names):
            raise OptionError(f"{role} must be a list of column names, not {options[role]!r}.")
        options[role] = tuple(map(str, names))
    Request((), (), options).check_design()
    return options


def _require_used(table: dict[str, Any], jobs: list[Request]) -> None:
    for key in sorted({*table, *table.get("grid", ())} & (_OPTION_KEYS - _SHARED_KEYS)):
        if jobs and not any(key in job.options for job in jobs):
            Request((), (), asked := jobs[0].options | {key: None}).method_keywords()
            chosen_kind(asked)
