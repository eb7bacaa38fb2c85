"""Tables in text: CSV, TSV and columns set out with spaces, in any encoding."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

import numpy as np
import pyarrow as pa

from ...common.errors import DataError
from .bulk import ends_of, read_in_bulk
from .cells import WHITESPACE, TextCells
from .headings import COMMENT
from .json_log import is_json
from .labels import folded
from .labview import SIGNATURE as LVM_SIGNATURE
from .layout import read_cells
from .named_values import named_values_as_table
from .table import Findings, ReadOptions, Table
from .words import DATE, NUMBER, TEXT, kind_of

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    "cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "big5", "cp1253", "cp1254", "cp1257", "cp850",
    "mac_roman", "koi8_r", "cp1255", "cp1256", "cp874",
)  # fmt: skip
_WESTERN = re.compile("[°º±²³µ·‰€–’“”\xa0ßàáâãäåæçèéêëíîïñòóôõöøùúûüÄÅÉÖØÜ]{1,2}")
_SEPARATORS = "\t;,|"
_ONE_CELL = re.compile(rb'"(?:[^"]|"")*+"\s*')
_MONITOR_STAMP = re.compile(rb"(?m)^(\d\d:\d\d:\d\d[.\d]*) -> ")
_DECIMAL_COMMA = re.compile(rb"-?\d{1,30}(,\d+)?")
_PROBE_BYTES = 30_000


def read_text(content: bytes, options: ReadOptions, findings: Findings) -> Table:
    """The table in UTF-8 text, as `as_utf8` gives it."""
    content = _as_table(content)
    separator, file = _separator(content, options), pa.BufferReader(content)
    ends = ends_of(file)
    in_bulk = ends and read_in_bulk(file, ends, separator, options, findings)
    return in_bulk or read_cells(TextCells(content, separator), findings)


def read_long_text(path: Path, options: ReadOptions, findings: Findings) -> Table | None:
    """A long file that is a plain table in UTF-8, read without holding its text; None for any other."""
    with pa.OSFile(str(path)) as file:
        ends = ends_of(file)
        content = b"".join(ends or ())
        is_plain = (
            _decodes(content, "utf-8") and not content.startswith(LVM_SIGNATURE) and b"\0" not in content
        )
        if not ends or not is_plain:
            return None
        if is_json(text := as_utf8(content, options, Findings())) or _as_table(text) != content:
            return None
        return read_in_bulk(file, ends, _separator(content, options), options, findings)


def _as_table(content: bytes) -> bytes:
    """Text that holds a table in some other dress, as plain rows of cells."""
    if re.match(rb"\s*<[?!a-zA-Z]", content[:200]) and re.search(rb">\s*\Z", content[-200:]):
        raise DataError("It holds HTML or XML, and not a table of text. Save it as CSV or as .xlsx.")
    lines = _probe_lines(content)
    if lines and all(_ONE_CELL.fullmatch(line) and sum(map(line.count, b",;\t")) > 1 for line in lines):
        # A spreadsheet that did not know the separator took each line for one cell.
        return re.sub(rb'(?m)^"(.*)"\r?$', rb"\1", content).replace(b'""', b'"')
    if named := named_values_as_table(content, lines):
        return named
    if 2 * sum(bool(_MONITOR_STAMP.match(line)) for line in lines) > len(lines):
        separator = next((s for s in _SEPARATORS if s.encode() in lines[-1]), " ")
        return _MONITOR_STAMP.sub(rb"\1" + separator.encode(), content)
    return content


def as_utf8(content: bytes, options: ReadOptions, findings: Findings) -> bytes:
    """The text in UTF-8, with every line ending in a line feed and without marks at its start or end."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), options.encoding)
    encoding = encoding or _wide_encoding(content[:2000])
    if encoding is None and len(re.findall(rb"[\x01-\x08\x0e-\x19]", content[:2000])) > 10:
        raise DataError(
            "It is not text, nor a format that we read: CSV or other text, JSON, xlsx, xls, ods, Parquet, LabVIEW "
            ".lvm and .tdms, ASAM MDF, PX4 ULog, or a MAT-file."
        )
    if encoding is None and not content.isascii() and not _decodes(content, "utf-8"):
        encoding = _code_page(content, options)
        findings.notes.append(
            f"The text is not UTF-8, and was read as {encoding}; encoding (--encoding) sets another."
        )
    if encoding is not None:
        try:
            content = content.decode(encoding).encode()
        except UnicodeError as error:
            raise DataError(
                f"It is not {encoding} text ({error}). Name its encoding with encoding (--encoding)."
            ) from None
    if not content.isascii():
        content = content.replace(codecs.BOM_UTF8, b"")
    # Fixed-width exports pad with NULs, and so does a power cut.
    content = content.replace(b"\0", b"").rstrip(b"\x1a")
    if b"\r" in content and content.count(b"\r") != content.count(b"\r\n"):
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content


def _wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32 with no byte-order mark, in which a digit has one byte that is not zero."""
    zeros = [head[k::4].count(0) for k in range(4)]
    if max(zeros) > len(head) / 5 and min(zeros[1:3]) > len(head) / 8 and min(zeros) < len(head) / 100:
        return "utf-32-be" if zeros[0] > zeros[3] else "utf-32-le"
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decodes(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeError:
        return False
    return True


def _code_page(content: bytes, options: ReadOptions) -> str:
    """The code page in which the names that were asked for appear; failing that, the likeliest."""
    from charset_normalizer import from_bytes

    lines = [line for line in content[:200_000].splitlines() if not line.isascii()]
    sample = b"\n".join(lines[:50])
    wanted = [folded(name) for name in (*options.names, options.time or "") if not name.isascii()]
    for page in _CODE_PAGES if wanted else ():
        if all(name in folded(sample.decode(page, "replace")) for name in wanted) and _decodes(content, page):
            return page
    # A detector has too little to go on in a degree sign or two, which is all that most logs hold.
    runs = re.findall(r"[^\x00-\x7f]+", sample.decode("cp1252", "replace"))
    if all(map(_WESTERN.fullmatch, runs)):
        likely = ["cp1252"]
    else:
        likely = [match.encoding for match in from_bytes(sample, cp_isolation=list(_CODE_PAGES))]
    return next(page for page in (*likely, "cp1252", "latin-1") if _decodes(content, page))


def _probe_lines(content: bytes) -> list[bytes]:
    """Whole lines from the later part of the file, where the data are."""
    if len(content) <= _PROBE_BYTES:
        lines = content.split(b"\n")
    else:
        start = content.rfind(b"\n", 0, len(content) // 2) + 1
        lines = content[start : start + _PROBE_BYTES].split(b"\n")
        lines = lines[:-1] or lines
    lines = [line for line in lines if line.strip() and not COMMENT.match(line[:20].decode(errors="ignore"))]
    lines = lines[len(lines) // 3 :]
    return [line[:2000].decode(errors="ignore").encode() for line in lines[:: max(len(lines) // 40, 1)]]


def _separator(content: bytes, options: ReadOptions) -> str:
    """The separator that leaves the most of the text in cells that are numbers or dates."""
    if declared := re.match(rb'"?sep=([\t;,|])', content[:6]):
        return declared[1].decode()
    lines = _probe_lines(content)
    sample = b"\n".join(lines)
    best, least = WHITESPACE, np.inf
    for separator in _SEPARATORS:
        if 2 * sum(separator.encode() in line for line in lines) < len(lines) or separator == options.decimal:
            continue
        cells = TextCells(sample, separator)
        found = [cell for index in range(len(cells.widths)) for cell in cells.row(index)]
        texts = [cell for cell in found if kind_of(cell) == TEXT]
        # Commas and tabs also occur in a table that is set out with spaces.
        suspects = texts if separator in ",\t" else []
        spaced = sum(all(kind_of(word) in (NUMBER, DATE) for word in cell.split()) for cell in suspects)
        has_values = any(kind_of(cell) in (NUMBER, DATE) for cell in found)
        if has_values and 2 * spaced < len(lines) and (unread := sum(map(len, texts))) < least:
            best, least = separator, unread
    if best == "," and _is_one_column(lines, content):
        return ";"
    return "," if best == WHITESPACE and options.decimal == "," and b'",' in sample else best


def _is_one_column(lines: list[bytes], content: bytes) -> bool:
    """Whether the commas are those of decimals: under a single name, or in rows such as -0,5 and 1,05."""
    first, second, *_ = (line.strip() for line in [*content[:400].split(b"\n"), b""])
    if not all(_DECIMAL_COMMA.fullmatch(line.strip()) for line in (second, *lines)):
        return False
    if b"," in re.sub(rb"[(\[].*?[)\]]", b"", first) and not _DECIMAL_COMMA.fullmatch(first):
        return False
    if re.fullmatch(rb"[^\d#\s]\S*(?: ?[(\[].*)?", first.strip(b'"')) and not _DECIMAL_COMMA.fullmatch(first):
        return True
    is_counted = (np.diff([float(line.split(b",")[0]) for line in lines]) > 0).all()
    return not is_counted and any(re.search(rb"^-0,|,0\d", line) for line in lines)
