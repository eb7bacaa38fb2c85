"""The examples of the README and the manual run, print what the pages quote, and draw the pictures that they show."""

import re
from decimal import Decimal

import pytest

import sysid2ctrl as sc
from scripts import manual
from scripts.mpc_study import excess
from sysid2ctrl.cli.app import COMMANDS, run

TEXTS = {page.relative_to(manual.ROOT).as_posix(): page.read_text("utf-8") for page in manual.PAGES}
# Seeds are fixed, but an optimum is flat, and another BLAS may find another point on it.
TOLERANCE = 0.15

# What the pages' words claim, from their examples' variables. Refreshing a page's numbers cannot make these true.
CLAIMS = {
    "docs/examples/step-test.md": lambda n: (
        n["design"].validation.details.retuning_gain > 0.5 and n["temperatures"].max() < 50.7
    ),
    "docs/examples/multivariable.md": lambda n: (
        abs(n["rows"][60:, 1] - 40).max() < 1
        and (n["rows"][190:270, 2] == 100).all()
        and abs(n["rows"][300:, 0] - 48).max() < 0.8
    ),
    "docs/examples/nonlinear.md": lambda n: (
        n["errors"]["scheduled"] < 0.75 * n["errors"]["one PI"]
        and "inverse characteristic of 'pH'" in n["scheduled"].controller.summary()
    ),
    "docs/examples/limit.md": lambda n: (
        excess(n["lq"]) > 0.3 and -0.05 < excess(n["mpc"]) < 0.02 and abs(n["mpc"][-20:, 1] - 62).max() < 0.2
    ),
    "docs/examples/drive.md": lambda n: abs(n["speeds"][-80:] - 5).max() < 0.1,
    "docs/examples/survey.md": lambda n: (
        n["ringing"].validation.details["present"].peak > 2.5
        and (n["present"].gain, n["present"].integral_time) == pytest.approx((1.9, 30), rel=0.1)
    ),
    "docs/examples/deploy.md": lambda n: (
        (n["heater"][:36] == pytest.approx(40)) and len(set(n["heater"][190:204])) == 1
    ),
}


def agree(quoted, printed):
    """Whether each number is within the tolerance, or within one unit of its last quoted digit."""
    pairs = zip(*(map(Decimal, manual.NUMBER.findall(line)) for line in (quoted, printed)), strict=True)
    return all(
        abs(a - b) <= max(TOLERANCE * abs(float(a)), Decimal(10) ** a.as_tuple().exponent) for a, b in pairs
    )


@pytest.mark.parametrize(
    "name", [name for name, text in TEXTS.items() if re.search("```(python|sh)\n", text)]
)
def test_the_examples_run_and_give_what_the_page_shows(name, tmp_path, program):
    for tool in re.findall(r"^```(?=sh\n)|^octave\b|^import fmpy", TEXTS[name], re.MULTILINE):
        program({"```": "bash", "import fmpy": "cc"}.get(tool, tool))
    found = manual.run(manual.ROOT / name, tmp_path)
    stale = [pair for pair in found.quotes if not agree(*pair)]
    assert not stale, f"If the new numbers are right, run python -m scripts.manual {name}"
    if name.startswith("docs/examples/"):
        assert list(found.pictures) == re.findall(r"^!\[.*\]\((.*)\)", TEXTS[name], re.MULTILINE) != []
        assert CLAIMS[name](found.names)


def test_a_quote_may_differ_a_little_in_its_numbers_and_not_at_all_in_its_words():
    printed = "first\nT1: pass,  gain 2.1 at -0.30\nlast"
    ((quoted, line),) = manual.matched("...\nT1: pass, gain 2.0 at -0.33", printed)
    assert agree(quoted, line) and not agree(quoted.replace("2.0", "2.6"), line)
    for wrong in ("T1: fail, gain 2.1 at -0.30", "T2: pass, gain 2.1 at -0.30", "last\nfirst"):
        with pytest.raises(LookupError):
            manual.matched(wrong, printed)


def test_refreshing_a_page_rewrites_its_numbers_and_draws_its_picture(tmp_path):
    code = "```python\nimport matplotlib.pyplot as plt\nplt.plot([1, 2])\nprint('gain', 6 * 7)\n```\n"
    page, text = tmp_path / "page.md", code + "\n```output\ngain {}\n```\n\n![A line](line.png)\n"
    page.write_text(text.format(1))
    manual.refresh(page)
    assert page.read_text() == text.format(42) and (tmp_path / "line.png").read_bytes().startswith(b"\x89PNG")


def test_the_readme_shows_the_command_that_made_its_picture():
    readme, example = TEXTS["README.md"], TEXTS["docs/examples/step-test.md"]
    command, picture = re.search(r"```console\n(.*?)```\n\n!\[.*?\]\(docs(.*?)\)", readme, re.DOTALL).groups()
    assert f"```sh\n{command}```" in example and f"(..{picture})" in example


def test_the_readmes_headline_figures_stand_in_the_page_of_figures():
    headlines = TEXTS["README.md"].partition("## Headline figures")[2].partition("\n## ")[0]
    quoted = set(re.findall(r"\d+\.\d+|\d+(?=%)", headlines))
    assert quoted and quoted <= set(manual.NUMBER.findall(TEXTS["docs/figures.md"]))


def test_the_survey_shows_the_plan_that_it_runs():
    plan = re.search(r"```toml\n(.*?)```", TEXTS["docs/examples/survey.md"], re.DOTALL)[1]
    assert (manual.ROOT / "data" / "site.toml").read_text("utf-8").endswith(plan)


def test_the_readme_links_to_files_that_exist():
    links = re.findall(r"\]\(([^)#]+)", TEXTS["README.md"])
    assert links and not [link for link in links if not (manual.ROOT / link).exists()]


def test_every_flag_and_function_that_the_manual_names_exists(capsys):
    for command in COMMANDS:
        with pytest.raises(SystemExit):
            run([command.__name__, "--help"])
    flags = set(re.findall(r"--[a-z][a-z-]*", capsys.readouterr().out))
    for name, text in TEXTS.items():
        quoted = " ".join(re.findall(r"`--[^`]*`|^sysid2ctrl .*|^    --.*", text, re.MULTILINE))
        assert set(re.findall(r"--[a-z][a-z-]*", quoted)) <= flags, name
        assert all(hasattr(sc, word) for word in re.findall(r"\bsc\.([a-z]\w+)", text)), name
