import html
import json
import pickle
import re
from functools import cache
from html.parser import HTMLParser

import matplotlib
import numpy as np
import pytest

import sysid2ctrl as sc
from scripts.report_screenshot import BROWSERS, browse
from sysid2ctrl.measurements.overview import overview
from sysid2ctrl.models.analysis.bands import ensemble
from sysid2ctrl.models.ranking import Candidate, Ranking
from sysid2ctrl.models.system import System
from sysid2ctrl.report.headline import _with_interval, changes
from sysid2ctrl.report.page import render_report, step_overlay
from tests.plants import log_of, model_of, random_system

OUTPUTS, INPUTS = ["<script>alert(1)</script>", "窑头温度"], ["$x_1$ \\frac{", "_a</svg>"]


class Page(HTMLParser):
    """The tags, ids and links of a page, and its text inside and outside the plots."""

    def __init__(self, text):
        super().__init__()
        self.tags, self.ids, self.links, self.words, self.inside = [], [], [], {False: "", True: ""}, False
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.inside |= tag == "svg"
        self.ids += [value for name, value in attributes if name == "id"]
        self.links += [value for name, value in attributes if name in ("href", "src", "xlink:href")]

    def handle_endtag(self, tag):
        self.inside &= tag != "svg"

    def handle_data(self, data):
        if self.tags[-1:] != ["style"]:
            self.words[self.inside] += data + " "

    @property
    def text(self):
        return " ".join(self.words[False].split())


def scalar(a, k=0.5, s=0.01):
    return System(
        **{name: np.array([[float(v)]]) for name, v in zip("ABCDKS", (a, 1, 1, 0, k, s), strict=True)}
    )


def designed(data, model=None, **options):
    model = model or sc.fit_fpec(data)
    controller = sc.design_lq(model, **options)
    return model, controller, sc.validate(controller, model, data, draws=40)


@cache
def hostile():
    log = log_of(random_system(5, nu=3), 600, dt=30, disturbances=1)
    names = {"output_names": OUTPUTS, "input_names": INPUTS, "disturbance_names": 'a"&\x00{{ 7 * 7 }}'}
    data = sc.PlantData(
        log.y, log.u, log.d, dt=30, output_units=["<b>", "℃"], notes=["<img src=x> cut"], **names
    )
    model, controller, validation = designed(data)
    row = Candidate(
        method="x", description="<u>", parameters=1, criterion=np.nan, fit=np.nan, weight=0, outcome="lost"
    )
    model = model._replace(
        notes=("<i>Outliers</i> were left out.",), ranking=Ranking(candidates=(row,), horizon=5)
    )
    parts = model, controller, validation, overview(data)
    return parts, render_report(*parts[:3], overview=parts[3], command="run </pre> \udcff")


def test_the_verdict_comes_first_and_every_section_follows_in_order():
    (_, _, validation, log), text = hostile()
    page = Page(text)
    order = "verdict data model fit residuals responses noise weights margins steps replay reproduce sign-off"
    assert [name for name in page.ids if name in order.split()] == order.split()
    first = page.text[page.text.index("sysid2ctrl ·") : page.text.index("1. Data")]
    for words in (validation.verdict, f"{validation.std[0]:.3g}", f"{validation.std_interval[0, 1]:.3g}"):
        assert words in first
    assert all(" ".join(reason.split()) in first for reason in validation.reasons)
    assert log.digest in page.text
    assert "time (h)" in page.words[True]


def test_names_stay_text_in_the_page_and_in_the_plots():
    text = hostile()[1]
    page = Page(text)
    assert not {"script", "img", "u"} & set(page.tags)
    assert all(name in page.text and name in page.words[True] for name in OUTPUTS + INPUTS)
    assert "run </pre>" in page.text
    assert "<i>Outliers</i>" in page.text
    assert "{{ 7 * 7 }}" in page.text
    assert b"\x00" not in text.encode()


def test_the_page_refers_to_nothing_outside_itself():
    text = hostile()[1]
    page = Page(text)
    assert "://" not in text
    assert len(set(page.ids)) == len(page.ids)
    targets = {link for link in page.links + re.findall(r"url\((.*?)\)", text) if link != "data:,"}
    assert targets <= {f"#{name}" for name in page.ids}


def test_equal_results_give_equal_bytes_whatever_the_matplotlib_settings():
    parts, text = hostile()
    *results, log = pickle.loads(pickle.dumps(parts))
    with matplotlib.rc_context({"text.usetex": True, "axes.facecolor": "black", "savefig.bbox": "tight"}):
        assert render_report(*results, overview=log, command="run </pre> \udcff") == text


def test_the_change_from_no_control_is_that_of_the_closed_form():
    data = log_of(scalar(0.9, k=0.9), 6000)
    model, controller, validation = designed(data, q=1, r=1e-8, integral=False)
    (row,) = changes(model, ensemble(model), controller, validation)
    # Minimum-variance control leaves the innovation alone, of an AR(1) noise whose variance is 1 / (1 - a²).
    low, high = (int(end.replace("−", "-")) for end in re.findall(r"−\d+", row.from_uncontrolled[1]))
    assert low <= 100 * (np.sqrt(1 - 0.81) - 1) <= high < low + 8
    assert float(row.uncontrolled) == pytest.approx(0.1 / np.sqrt(1 - 0.81), rel=0.08)


def unstable_loop():
    data = log_of(scalar(0.9), 400)
    controller = sc.design_lq(sc.fit_fpec(data), q=1, r=0.01)
    wrong = sc.fit_fpec(sc.PlantData(-data.y, data.u, dt=1))
    return wrong, controller, sc.validate(controller, wrong, draws=20)


def with_gaps():
    data = sc.PlantData.concat([log_of(scalar(0.8), 200, seed) for seed in range(3)])
    return designed(
        data._replace(y=np.where(np.arange(600)[:, None] % 170 < 9, np.nan, data.y)), limits=[(-0.1, 0.1)]
    )


CASES = {
    "Do not switch it on": unstable_loop,
    "It is unstable": lambda: designed(log_of(scalar(1.1), 500, gain=np.array([[-0.6]]))),
    "per s": lambda: designed(log_of(scalar(1.0), 500)),
    "round-off": lambda: designed(log_of(scalar(0.8), 300, noise=0)),
    "-0.1 to 0.1": with_gaps,
    "has no bands": lambda: designed(None, model_of(scalar(0.8)), q=1, r=1),
    "not been validated": lambda: designed(log_of(scalar(0.8), 300))[:2],
    "No controller was designed": lambda: [sc.fit_fpec(log_of(scalar(0.8), 300))],
    "weighted mean": lambda: [sc.fit_fpec(log_of(scalar(0.8), 300))._replace(method="blend")],
    "less well than the mean": lambda: [
        sc.identify(log := log_of(scalar(0.8), 300), method="fpec", validation=log._replace(u=-log.u))
    ],
    "no input": lambda: [sc.fit_fpec(sc.PlantData(log_of(random_system(1), 300).y))],
    "0 states": lambda: [
        sc.fit_fpec(sc.PlantData(*np.random.default_rng(0).standard_normal((2, 300))), max_order=1)
    ],
    "noncausal": lambda: [sc.fit_fpec(log_of(scalar(0.8), 300))._replace(_system=None, _diagnostics=None)],
}


@pytest.mark.filterwarnings("error::UserWarning", "ignore::sysid2ctrl.Sysid2ctrlWarning")
@pytest.mark.parametrize("words", CASES)
def test_unusual_results_are_told_in_words(words):
    text = Page(render_report(*CASES[words]())).text
    assert words in text
    assert not re.search(r"\b(nan|inf|None)\b", text)


def test_a_million_samples_of_six_by_six_stay_under_five_megabytes():
    short = log_of(random_system(3, n=6, ny=6, nu=6), 3000)
    model, controller, validation = designed(short, sc.fit_fpec(short, max_order=3), q=1, r=1)
    # Every trace of a result is full from 1,500 samples on, so only the overview sees the length.
    long = overview(sc.PlantData(np.tile(short.y, (334, 1)), np.tile(short.u, (334, 1)), dt=1))
    assert len(validation.replay.time) == 1500
    assert len(render_report(model, controller, validation, overview=long).encode()) < 3_000_000


def test_an_overlay_names_the_outliers_and_keeps_other_plants_apart():
    plant = scalar(0.8)
    units = [
        (f"<unit {k}>", sc.step_response(model_of(plant._replace(B=plant.B * (1 + k / 100)))))
        for k in range(20)
    ]
    other = "other", sc.step_response(model_of(random_system(0)))
    page = Page(step_overlay([*units, other], named=[f"<unit {k}>" for k in range(3, 11)]))
    assert page.tags.count("svg") == 2
    for words in ("<unit 3> (outlier)", "2 more outliers", "12 others"):
        assert words in page.words[True]
    assert "<unit 19>" not in page.words[True]


PROBE = """<script>
const box = e => e.getBoundingClientRect(), touch = (a, b) =>
  a.left < b.right - 2 && b.left < a.right - 2 && a.top < b.bottom - 3 && b.top < a.bottom - 3;
const clashes = [...document.querySelectorAll("svg")].flatMap(svg => {
  const texts = [...svg.querySelectorAll("text")];
  return texts.filter((a, i) => texts.slice(0, i).some(b => touch(box(a), box(b)))).map(a => a.textContent);
});
document.title = JSON.stringify({
  clashes, requests: performance.getEntriesByType("resource").length, scripts: document.scripts.length - 1,
  overflow: document.documentElement.scrollWidth - innerWidth, fold: box(document.querySelector("#verdict p")).bottom});
</script>"""


def test_in_chromium_nothing_loads_overflows_or_collides_and_it_prints(program, tmp_path):
    browser, page, text = program(*BROWSERS), tmp_path / "report.html", hostile()[1]
    # The page's own policy forbids every script, the probe included.
    page.write_text(re.sub("<meta http-equiv.*>", "", text).replace("</body>", PROBE), encoding="utf-8")
    dom = browse(browser, page, "--dump-dom", "--window-size=1280,800")
    seen = json.loads(html.unescape(re.search("<title>(.*?)</title>", dom)[1]))
    assert (seen["clashes"], seen["requests"], seen["scripts"]) == ([], 0, 0)
    assert seen["overflow"] <= 0
    assert seen["fold"] < 800
    page.write_text(text, encoding="utf-8")
    browse(browser, page, f"--print-to-pdf={tmp_path / 'report.pdf'}")
    assert 5 <= len(re.findall(rb"/Type /Page\b", (tmp_path / "report.pdf").read_bytes())) <= 14


def test_noise_that_no_feedback_reduces_has_a_sentence_in_place_of_a_curve_of_one_point():
    for gain, drawn in ((0.0, False), (0.5, True)):
        page = Page(render_report(*designed(None, model_of(scalar(0.8, k=gain)), q=1, r=1)))
        assert ("input effort" in page.words[True]) == drawn == ("no trade-off curve" not in page.text)


def test_shares_of_power_that_the_structure_fixes_are_not_passed_off_as_findings():
    log = log_of(random_system(1), 300)
    assert "has no path to another" in render_report(sc.fit_process(log))
    assert "has no path to another" not in render_report(sc.fit_fpec(log))


def test_an_interval_that_rounds_to_its_value_is_left_out():
    assert _with_interval(np.array([0.06, 0.058, 0.062]), relative=True) == ("+6%", "")
    assert _with_interval(np.array([0.06, 0.058, 0.07]), relative=True) == ("+6%", "+6% to +7%")
