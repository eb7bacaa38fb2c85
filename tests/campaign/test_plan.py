from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import sysid2ctrl as sc
from sysid2ctrl.campaign.names import Naming, job_names
from sysid2ctrl.campaign.plan import read_plan
from tests.commands import DATA, command

DEFAULTS = {"outputs": ["T1", "T2"], "inputs": ["Q1", "Q2"]}


@pytest.fixture(autouse=True)
def logs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("logs/a.csv", "logs/b.csv", "logs/b.xlsx", "x/log.csv.gz", "y/log.csv.gz", "odd[1].csv"):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).touch()


def jobs(*runs, **defaults):
    return read_plan({"defaults": DEFAULTS | defaults, "runs": list(runs)}, Path("out"))


@pytest.mark.parametrize(
    ("runs", "names"),
    [
        ([{"files": "logs/*.csv"}], ["a", "b"]),
        ([{"files": "logs/*"}], ["a", "b.csv", "b.xlsx"]),
        ([{"files": "**/*.gz"}], ["x-log", "y-log"]),
        ([{"files": "odd[1].csv"}], ["odd[1]"]),
        ([{"files": "logs/*.csv", "together": True}], ["a+b"]),
        ([{"files": "logs/*.csv", "together": True, "name": "both"}], ["both"]),
        ([{"files": "logs/a.csv", "name": "n"}, {"files": "logs/a*", "name": "m"}], ["n", "m_a"]),
        ([{"files": "logs/a.csv"}, {"files": "logs/a.csv", "r": 1}], ["a_run1", "a_run2"]),
        (
            [{"files": "logs/a.csv", "grid": {"method": ["fpec", "armax"], "r": [0.1, [1, 2]]}}],
            ["a_fpec_r=0.1", "a_fpec_r=1,2", "a_armax_r=0.1", "a_armax_r=1,2"],
        ),
    ],
)
def test_names(runs, names):
    assert list(jobs(*runs)) == names


@given(
    st.lists(
        st.text(st.characters(exclude_characters="/\0"), min_size=1, max_size=200), min_size=1, max_size=3
    )
)
def test_any_file_gives_a_folder_inside_the_campaigns(stems):
    names = job_names([Naming(run, None, (f"{stem}.csv",), False, {}) for run, stem in enumerate(stems)])
    assert len({name.casefold() for name in names}) == len(stems)
    for name in names:
        assert Path(name).name == name
        assert not name.startswith(".")
        assert len(name.encode()) <= 150


def test_a_run_overrides_the_defaults_and_their_grid():
    found = jobs({"files": "logs/a.csv"}, {"files": "logs/b.csv", "r": 5, "q": 2}, q=1, grid={"r": [1, 2]})
    assert [(job.options["q"], job.options["r"]) for job in found.values()] == [(1, 1), (1, 2), (2, 5)]


def test_a_methods_option_goes_only_to_that_method():
    found = jobs({"files": "logs/a.csv", "grid": {"method": ["fpec", "armax"]}}, max_order=5)
    assert [job.options.get("max_order") for job in found.values()] == [5, None]


@pytest.mark.parametrize(
    ("run", "message"),
    [
        ({"ouputs": ["T1"]}, "run 2: 'ouputs' is not a key. Did you mean 'outputs'"),
        ({"grid": {"metod": ["fpec"]}}, "'metod' is not a key. Did you mean 'method'"),
        ({"grid": {"r": 1}}, "must be a list"),
        ({"grid": {"r": [1, 1]}}, "two jobs named"),
        ({"grid": {"q": [1, [1, 2, 3]]}}, "q has 3 values"),
        ({"grid": {key: list(range(1, 1000)) for key in ("q", "r", "seed")}}, "more than 100,000"),
        ({"method": "fpce"}, "Did you mean 'fpec'"),
        ({"method": ["fpec", "apr"]}, "grid.method"),
        ({"method": "fpec", "na": 2}, "no option 'na'"),
        ({"method": "fpec", "max_order": "ten"}, "must be a whole number"),
        ({"dt": -1}, "positive"),
        ({"resample": "soon"}, "'soon'"),
        ({"inputs": []}, "manipulated input"),
        ({"files": "log/*.csv"}, "matches no file"),
        ({"files": 3}, "must be a path"),
        ({"validation": "absent.csv"}, "matches no file"),
        ({"name": "../up"}, "cannot be a folder's name"),
        ({"name": "First"}, "runs 1 and 2 both"),
    ],
)
def test_a_fault_anywhere_is_named_before_anything_runs(run, message):
    plan = {
        "defaults": DEFAULTS,
        "runs": [{"files": "logs/a.csv", "name": "first"}, {"files": "logs/b.csv"} | run],
    }
    with pytest.raises(sc.OptionError, match=message):
        sc.run_campaign(plan, "out")
    assert not Path("out").exists()


def test_all_faults_come_in_one_message():
    Path("plan.toml").write_text('[default]\n[[runs]]\nfile = "a"\n[[runs]]\nfiles = "absent"\nseed = 1.5\n')
    status, _, err = command("campaign", "plan.toml", "--out", "out")
    assert status == 2
    for part in ("Did you mean 'defaults'", "Did you mean 'files'", "matches no file", "seed must be"):
        assert part in err


def test_one_fault_of_a_run_does_not_hide_its_others():
    run = {"name": "../up", "together": 1, "grid": {"r": 1}, "files": ["one", "two"], "validation": "three"}
    with pytest.raises(sc.OptionError) as caught:
        jobs(run)
    for part in ("folder's name", "true or false", "must be a list", "'one'", "'two'", "'three'"):
        assert part in str(caught.value)


@pytest.mark.parametrize(
    ("content", "message"), [(b"a = ", "not valid TOML"), (b"\xff", "UTF-8"), (b"", "runs")]
)
def test_a_file_that_is_no_plan(content, message):
    Path("plan.toml").write_bytes(content)
    with pytest.raises(sc.OptionError, match=message):
        sc.run_campaign("plan.toml", "out")


def test_paths_start_from_the_plans_folder():
    assert list(read_plan(DATA / "campaign.toml", Path("out"))) == [f"kiln-{unit}" for unit in range(1, 5)]


@pytest.mark.parametrize("pattern", [r"logs\data\*.csv", r"C:\Users\*.csv"])
def test_a_windows_path_gets_advice(tmp_path, pattern):
    (tmp_path / "plan.toml").write_text(f'[[runs]]\nfiles = "{pattern}"\n')
    with pytest.raises(sc.OptionError, match="in place of a backslash"):
        sc.run_campaign(tmp_path / "plan.toml", tmp_path / "out")


def test_a_pattern_does_not_take_an_earlier_jobs_commissioning_table_for_a_log():
    before = list(jobs({"files": "**/*.csv"}))
    Path("out/a").mkdir(parents=True)
    Path("out/a/controller_check.csv").touch()
    assert list(jobs({"files": "**/*.csv"})) == before
