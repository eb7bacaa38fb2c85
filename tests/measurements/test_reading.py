import gzip
import io
import json
import struct
import zlib

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest

import sysid2ctrl as sc
from sysid2ctrl.measurements import limits
from tests.logs import FUEL, ROLES, TEMP, TIME, N, assert_clean, doubts, read, rows, text

CLEAN = text("Time (s),Fuel,Temp", rows())


@pytest.fixture
def log(tmp_path):
    (path := tmp_path / "kiln.csv").write_text(CLEAN)
    return path


def test_a_path_and_an_open_file_give_one_result(log):
    with log.open("rb") as binary, log.open() as decoded:
        first, *others = (sc.read_data(source, **ROLES) for source in (log, str(log), binary, decoded))
    assert_clean(first)
    assert others == [first] * 3


def test_without_outputs_the_other_columns_of_numbers_are_outputs():
    content = text("Time (s),Fuel,Temp,Mode,Spare", [row + ",auto," for row in rows()])
    assert read(content, outputs=None, inputs=None).output_names == ("Fuel", "Temp")
    assert read(content, outputs=None, inputs=None, disturbances="fuel").signals.names == ("Temp", "Fuel")


def test_several_files_are_experiments(log, tmp_path):
    (other := tmp_path / "later.csv").write_text(
        text(
            "TIME (s);TEMP;FUEL",
            [f"{t};{y};{u}" for t, u, y in zip(TIME, FUEL, ["Bad", *TEMP[1:]], strict=True)],
        )
    )
    data = sc.read_data([log, other], **ROLES)
    assert (data.experiment_starts, data.signals.names) == ((0, N), ("Temp", "Fuel"))
    np.testing.assert_array_equal(data.y[N + 1 :], data.y[1:N])
    assert doubts(data).startswith("later.csv: ")
    other.write_text(text("Time (min),Fuel,Temp", rows()))
    with pytest.raises(sc.DataError, match="Log 2 is sampled every 30 s"):
        sc.read_data([log, other], **ROLES)


def test_warnings_are_issued_and_kept():
    with pytest.warns(sc.DataWarning, match="counted in samples") as issued:
        data = read(CLEAN, time=False)
    assert data.warnings == tuple(each.message for each in issued)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"outputs": "Tempp"},
            r"kiln\.csv: There is no column named 'Tempp'; it has .* Did you mean 'Temp'\?",
        ),
        ({"outputs": "Fuel"}, "'Fuel' is named more than once"),
        ({"time": "Fuel"}, "as the time and as a channel"),
        ({"dt": 0}, "positive"),
        ({"decimal": ";"}, "the choices are"),
        ({"time_unit": "fortnight"}, "the choices are"),
        ({"time_zone": "Europe/Berlim"}, "Did you mean 'Europe/Berlin'"),
        ({"encoding": "klingon"}, "no encoding"),
        ({"day_first": "yes"}, "True or False"),
        ({"sheet": 1}, "not a workbook"),
        ({"variable": "x"}, "not a MAT-file"),
    ],
)
def test_bad_options(log, options, message):
    with pytest.raises(sc.OptionError, match=message):
        sc.read_data(log, **{**ROLES, **options})


def test_sources_that_are_no_log(log):
    (empty := log.with_name("empty.csv")).touch()
    log.with_name("heater").mkdir()
    for source, message in (
        (log.with_name("heater.csv"), r"does not exist\.(?! Did you mean 'heater')"),
        (log.with_name("klin.csv"), r"does not exist\. Did you mean 'kiln\.csv'"),
        (log.parent, "is a folder"),
        (empty, "is empty"),
        ([], "list of logs to read is empty"),
        (np.zeros((9, 2)), "use PlantData"),
        (pd.DataFrame(), "no column of numbers"),
    ):
        with pytest.raises(sc.Sysid2ctrlError, match=message):
            sc.read_data(source)


def test_a_file_above_the_limit(log, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 100)
    with pytest.raises(sc.DataError, match="larger than the limit"):
        sc.read_data(log)


def test_content_that_unpacks_above_the_limit(monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 100)
    with pytest.raises(sc.DataError, match="unpacks to more than the limit"):
        read(gzip.compress(CLEAN.encode()))


def test_matfiles_that_declare_more_than_the_limit(tmp_path):
    stream = zlib.compress(struct.pack("<II", 14, 4_000_000_000))
    with h5py.File(path := tmp_path / "large.mat", "w", userblock_size=512) as store:
        store.create_dataset("x", (10**6, 10**6), "f8", chunks=(100, 100))
    for content in (
        b"MATLAB 5.0".ljust(124) + b"\x00\x01IM" + struct.pack("<II", 15, len(stream)) + stream,
        b"MATLAB 7.3".ljust(124) + b"\x00\x02IM" + path.read_bytes()[128:],
    ):
        with pytest.raises(sc.DataError, match="unpacks to more than the limit"):
            read(content)


def test_too_many_columns_a_stray_cell_and_too_fine_a_grid():
    with pytest.raises(sc.DataError, match="10,001 columns, above the limit"):
        read(text(",".join("a" * 10_001), [",".join("1" * 10_001)] * 5))
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(file := io.BytesIO())
    with pytest.raises(sc.DataError, match="spans 1,048,576 rows and 16,384 columns"):
        read(file.getvalue())
    with pytest.raises(sc.DataError, match=r"On a grid of .* above the limit"):
        read(text("Time (s),Fuel,Temp", rows(time=TIME**2)), dt=1e-9)


def test_files_as_their_owners_saved_them(records):
    for name, right in json.loads((records / "as-saved/expected.json").read_text()).items():
        data = sc.read_data(records / "as-saved" / name, **right["arguments"])
        y = data.y[~np.isnan(data.y[:, 0]), 0]
        assert (len(y), data.dt) == (right["samples"], pytest.approx(right["dt"], rel=0.01)), name
        assert [y.mean(), y.std()] == pytest.approx([right["mean"], right["std"]], abs=0.01 * right["std"]), (
            name
        )


def test_measured_records_read_as_numpy_and_pandas_read_them(records):
    for path in (records / "records").glob("*.dat"):
        np.testing.assert_array_equal(sc.read_data(path).y, np.loadtxt(path), err_msg=path.name)
    for path in (records / "records").glob("*.csv"):
        data = sc.read_data(path, time=False)
        table = pd.read_csv(path, header=None if data.output_names[0] == "1" else 0, dtype=str).astype(float)
        np.testing.assert_array_equal(data.y, table.dropna(axis=1, how="all"), err_msg=path.name)
