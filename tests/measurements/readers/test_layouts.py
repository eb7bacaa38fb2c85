"""Headings in unusual places, names beside their values, paths as names, and channels in rows."""

import numpy as np
import pytest

import sysid2ctrl as sc
from sysid2ctrl.measurements.readers.labels import split_label
from tests.logs import FUEL, TEMP, TIME, assert_clean, doubts, read, rows, text

SAMPLES = list(zip(TIME, FUEL, TEMP, strict=True))


def lines(template):
    return [template.format(t=t, ms=int(1000 * t), u=u, y=y) for t, u, y in SAMPLES]


@pytest.mark.parametrize("paired", [True, False])
def test_a_row_for_each_property(paired):
    properties = {"Name": ("Fuel", "Temp"), "Data-Type": ("REAL64", "INT16"), "SampleTime[ms]": (500, 500)}
    properties |= {f"Setting{k}": (k, "On") for k in range(12)} | {"Unit": ("(None)", "K")}
    above = [f"{key}\t{a}\t" + f"{key}\t" * paired + str(b) for key, (a, b) in properties.items()]
    body = lines("{ms}\t{u}\t{ms}\t{y}" if paired else "{ms}\t{u}\t{y}")
    data = read(text("Name\tScope", "File\tC:\\log.csv", "", above, "", body, "EOF"))
    assert_clean(data)
    assert (data.signals.units, data.warnings) == (("K", ""), ())
    assert_clean(read(text(above, body, end="\t\n")))


def test_a_row_of_settings_is_not_the_headings():
    settings = "Date:01.01.2025\tUnit:C\tCHARGE:00:30\tTP:\tDROP:\tTime:12:00"
    assert_clean(read(text(settings, "Time (s)\tFuel\tTemp", rows("\t"))))
    assert read(text("t,AI:1,AI:2", rows()), outputs="AI:2", inputs="AI:1").output_names == ("AI:2",)


@pytest.mark.parametrize(
    "template",
    [
        " sec: {t}  Fuel: {u}  Temp: {y} →",
        "sec:{t:8.2f}\tFuel:{u:10.2f}\tTemp:{y:8.2f}",
        "[INFO] sec={t}, Fuel={u:.6E}, Temp={y}",
        "I ({ms}) kiln: t = {t} s Fuel = {u} kg/h Temp = {y} °C",
        "Time (ms): {ms} | Fuel [kg/h]: {u} | Temp: {y}",
        "\x1b[0;32msec={t} Fuel={u} Temp={y}\x1b[0m",
        ">sec:{t}\n>Fuel:{u}\n>Temp:{y}",
        "[2024-03-14 10:00:{t:06.3f}] Fuel: {u}; Temp: {y}",
        "2024-03-14 10:00:{t:06.3f} INFO Fuel={u} Temp={y}",
        "RUN, sec: {t} Fuel: {u} Temp: {y}",
    ],
)
def test_names_beside_their_values(template):
    data = read(text("tuning begins", "gain: 4", lines(template)))
    assert_clean(data)
    assert data.signals.names == ("Temp", "Fuel")


def test_a_remark_with_a_named_value_leaves_a_table_a_table():
    assert_clean(read(text("Time (s),Fuel,Temp,Remark", lines("{t},{u},{y},gain=3"))))


@pytest.mark.parametrize(
    ("label", "unit"),
    [
        ("/Drive/Volts", ""), ("Drive/Volts", ""), ("NT:/arm/m", ""), ("site/tank/L", ""), ("Site / Tank / L", ""),
        ("m/s", ""), ("U/V", "V"), ("t/s", "s"), ("U / V", "V"), ("Flow/m3/h", "m3/h"), ("/Drive/Speed (m/s)", "m/s"),
    ],
)  # fmt: skip
def test_paths_keep_their_last_part(label, unit):
    name, found = split_label(label)
    assert (found, name == label) == (unit, not unit)


def test_a_path_is_known_by_its_neighbours():
    data = read(text("t/s,Motor/V,Motor/Speed", rows()), outputs=None, inputs=None)
    assert (data.output_names, data.output_units) == (("Motor/V", "Motor/Speed"), ("", ""))


@pytest.mark.parametrize("separator", [" ", ","])
def test_channels_in_rows_without_names(separator):
    content = text([separator.join(map(str, channel)) for channel in (TIME, FUEL, TEMP)])
    data = read(content, time="1", inputs="2", outputs="3")
    assert_clean(data)
    assert "each row was read as a channel" in doubts(data)


def test_many_long_named_rows(tmp_path):
    values = np.random.default_rng(0).normal(size=(60, 1000)).round(6)
    (tmp_path / "log.csv").write_text(text([f"c{j}," + ",".join(map(str, v)) for j, v in enumerate(values)]))
    np.testing.assert_array_equal(sc.read_data(tmp_path / "log.csv", dt=1).y, values.T)


def test_a_short_log_of_many_channels_is_known_by_its_time():
    content = text([",".join(map(str, [k, *(TEMP + k)])) for k in range(10)])
    np.testing.assert_array_equal(
        read(content, time="1", inputs="2", outputs="3").y[:, 0], TEMP[1] + np.arange(10)
    )
