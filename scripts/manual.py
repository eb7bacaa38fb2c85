"""Run the examples of the README and the manual, redraw their pictures, and refresh the numbers that they quote.

python -m scripts.manual            every page that has pictures or quotes, and the report's screenshot
python -m scripts.manual PAGE...    only these, as in docs/examples/step-test.md

A page's `python` and `sh` blocks run in order, in a new folder with a copy of data/. An `output` block quotes lines
that the block before it prints. A picture that follows a block is the figure which that block left open.
Only numbers are ever rewritten, so a quote whose words have changed is an error: the text around it may be untrue.
"""

import contextlib
import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from matplotlib import cycler, pyplot, rc_context
from PIL import Image

from scripts import report_screenshot
from sysid2ctrl.report.sheet import BLUE, GREEN, GREY, ORANGE

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
PART = re.compile(r"^```(python|sh|output)\n(.*?)^```|^!\[[^\]]*\]\((.*?)\)", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"(?<![\w.-])-?\d+(?:\.\d+)?(?:e[-+]\d+)?")
STYLE = {
    "axes.grid": True,
    "axes.prop_cycle": cycler(color=[BLUE, ORANGE, GREEN, GREY]),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.edgecolor": GREY,
    "axes.xmargin": 0,
    "font.size": 9,
    "grid.color": "#e8eaed",
    "legend.frameon": False,
    "lines.linewidth": 1.3,
}


class Run(NamedTuple):
    """What a page's examples left: their variables, each quoted line with the one printed, and pictures by link."""

    names: dict
    quotes: list[tuple[str, str]]
    pictures: dict[str, Image.Image]


def printed_by(language: str, code: str, names: dict) -> str:
    """Run a block, and return its standard output."""
    if language == "python":
        pyplot.close("all")
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(code, names["__file__"], "exec"), names)
        return printed.getvalue()
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        [shutil.which("bash") or "bash", "-ec", code],
        capture_output=True,
        encoding="utf-8",
        stdin=subprocess.DEVNULL,
        env=os.environ | {"PATH": path, "PYTHONUTF8": "1"},
    )
    if done.returncode:
        raise RuntimeError(f"{code.strip()}\n{done.stdout}\n{done.stderr}")
    return done.stdout


def matched(quote: str, printed: str) -> list[tuple[str, str]]:
    """Each quoted line with the next printed one that has its words. Blank lines and `...` stand for nothing."""
    lines, pairs = iter(printed.splitlines()), []
    for quoted in quote.splitlines():
        if (words := NUMBER.sub("#", quoted).split()) not in ([], ["..."]):
            found = next((line for line in lines if NUMBER.sub("#", line).split() == words), None)
            if found is None:
                raise LookupError(f"The page quotes\n{quoted}\nand the example prints\n{printed}")
            pairs.append((quoted, found.rstrip()))
    return pairs


def picture() -> Image.Image:
    """The open figure, with a palette, which keeps its file small."""
    pyplot.savefig(drawn := io.BytesIO(), dpi=140)
    pyplot.close("all")
    return (
        Image.open(drawn).convert("RGB").quantize(255, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    )


def run(page: Path, folder: Path) -> Run:
    """Run a page's examples in an empty folder."""
    shutil.copytree(ROOT / "data", folder / "data")
    found, printed = Run({"__name__": "example", "__file__": str(page)}, [], {}), ""
    pyplot.close("all")
    with contextlib.chdir(folder), rc_context(STYLE):
        for part in PART.finditer(page.read_text("utf-8")):
            language, code, link = part.groups()
            if language == "output":
                found.quotes.extend(matched(code, printed))
            elif language:
                # Blank lines in front make a traceback name the page's own line.
                printed = printed_by(
                    language, "\n" * part.string.count("\n", 0, part.start(2)) + code, found.names
                )
            elif pyplot.get_fignums():
                found.pictures[link] = picture()
    pyplot.close("all")
    return found


def refresh(page: Path) -> None:
    """Write a page's pictures, and the numbers that its examples print now."""
    with tempfile.TemporaryDirectory() as folder:
        found = run(page, Path(folder))
    for link, image in found.pictures.items():
        image.save(page.parent / link, optimize=True)
    done, rest = "", page.read_text("utf-8")
    for quoted, printed in found.quotes:
        before, _, rest = rest.partition(f"\n{quoted}\n")
        done, rest = f"{done}{before}\n{printed}", f"\n{rest}"
    page.write_text(done + rest, encoding="utf-8", newline="\n")
    changed = sum(quoted != printed for quoted, printed in found.quotes)
    print(f"{page.name}: {len(found.pictures)} pictures, {changed} lines changed", flush=True)


def main() -> None:
    pyplot.switch_backend("agg")
    named = [Path(name).resolve() for name in sys.argv[1:]]
    for page in named or [page for page in PAGES if "```output" in page.read_text("utf-8")]:
        refresh(page)
    if not named:
        report_screenshot.main()


if __name__ == "__main__":
    main()
