"""What a serial monitor shows: lines such as `10:15:02.113 -> u:40, T=23.5`."""

from __future__ import annotations

import re
from collections import Counter

from .labels import is_unit

_PAIR = re.compile(
    r"(?<![\w.])([^\W\d][\w./%°-]*+(?: [\w./%°-]++){0,3}?(?: ?(?:\([^()]{0,12}\)|\[[^\[\]]{0,12}\]))?) *[:=][ \t]*"
    r"(nan|ovf|[-+]?inf|[-+]?(?:\d++(?:\.\d*+)?+|\.\d++)(?:e[-+]?\d++)?+)(?!:|[.,]\d)"
    r"( ?[^\s\d,;|:=]{1,8}+(?=\s*(?:[,;|]|$)|\s+[^\W\d]))?",
    re.I,
)
_STAMP = re.compile(r"\s*\[?((?:\d{4}-\d\d-\d\d[ T])?\d\d:\d\d:\d\d(?:[.,]\d+)?)\]?(?: ?-?>| -|:)?\s")
_LEVEL = re.compile(
    r"^\s*(?:\[[^\[\]]{0,30}\]\s*|[A-Z] \(\d+\) \w+: |(?:DEBUG|INFO|WARN(?:ING)?) +(?=[^\W\d]))+"
)
_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_LONGEST_LINE = 2000
_LINES_JUDGED = 200


def named_values_as_table(content: bytes, probe: list[bytes]) -> bytes | None:
    """The same lines as a table with tabs; None if most of the `probe` lines are not names with values.

    A sample may be spread over several lines, and ends where a name comes again.
    """
    if 2 * sum(_is_named(line.decode()) for line in probe) <= len(probe):
        return None
    lines = [_parsed(line[:_LONGEST_LINE]) for line in content.decode(errors="replace").split("\n")]
    judged = lines[len(lines) // 3 :][:_LINES_JUDGED]
    counts = Counter(name for _, values in judged for name in values)
    if not counts:
        return None
    usual = {name for name, count in counts.items() if 5 * count >= max(counts.values())}
    widest = max((values for _, values in judged), key=lambda values: len(usual & values.keys()))
    names = [*(widest if usual <= widest.keys() else ()), *(name for _, values in lines for name in values)]
    names = [name for name in dict.fromkeys(names) if name in usual]
    is_stamped = 2 * sum(bool(stamp) for stamp, values in judged if values) > sum(bool(v) for _, v in judged)
    rows: list[dict[str, str]] = []
    sample: dict[str, str] = {}
    for stamp, values in lines:
        values = {name: value for name, value in values.items() if name in usual}
        begins = bool(values) and (not sample or bool(sample.keys() & values.keys()))
        sample = {"": stamp} if begins else sample
        sample |= values
        # Every line keeps a row, so that messages count lines as the file does.
        rows.append(sample if begins else {})
    keys = [""] * is_stamped + names
    body = ("\t".join(row.get(key, "") for key in keys) if row else "" for row in rows)
    return "\n".join(["\t".join(key or "clock time" for key in keys), *body]).encode()


def _is_named(line: str) -> bool:
    """Whether a line begins with a named value, or has no other numbers, as a table with a remark would."""
    text = _body(line)[1].strip()
    return bool(_PAIR.match(text) or (_PAIR.search(text) and not re.search(r"\d", _PAIR.sub("", text))))


def _body(line: str) -> tuple[str, str]:
    """The line's stamp, and what follows that and any tag such as [INFO]."""
    line = _COLOUR.sub("", line)
    stamp = _STAMP.match(line)
    return stamp[1] if stamp else "", _LEVEL.sub("", line[stamp.end() if stamp else 0 :])


def _parsed(line: str) -> tuple[str, dict[str, str]]:
    stamp, text = _body(line)
    values: dict[str, str] = {}
    position = 0
    while pair := _PAIR.search(text, position):
        has_unit = bool(pair[3]) and is_unit(pair[3].strip())
        name, count = pair[1], 1
        while name in values:
            name = f"{pair[1]} #{(count := count + 1)}"
        values[name] = pair[2] + pair[3] if has_unit else pair[2]
        position = pair.end() if has_unit else pair.end(2)
    return stamp, values
