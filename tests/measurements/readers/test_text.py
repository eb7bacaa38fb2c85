import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sysid2ctrl as sc
from tests.logs import FUEL, TEMP, TIME, N, assert_clean, doubts, read, rows, text

HEAD = "Time (s),Fuel,Temp"
CLEAN = text(HEAD, rows())


def comma(value):
    return str(value).replace(".", ",")


def german(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


def between(lines, line, at=20):
    return [*lines[:at], line, *lines[at:]]


FORMS = {
    "clean": CLEAN,
    "crlf": text(HEAD, rows(), end="\r\n"),
    "cr": text(HEAD, rows(), end="\r"),
    "cr cr lf": text(HEAD, rows(), end="\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "double spaced": text(HEAD, rows(), end="\n\n"),
    "separator at the end": text(HEAD, rows(), end=",\n"),
    "separator at the end of data only": text(HEAD, [row + "," for row in rows()]),
    "empty first column": text("," + HEAD, ["," + row for row in rows()]),
    "tabs": text(HEAD.replace(",", "\t"), rows("\t")),
    "bars": text(HEAD.replace(",", " | "), "-----|-----|-----", rows(" | ")),
    "semicolons": text(HEAD.replace(",", ";"), rows(";")),
    "sep line": text("sep=;", HEAD.replace(",", ";"), rows(";", number=comma)),
    "decimal commas": text(HEAD.replace(",", ";"), rows(";", number=comma)),
    "decimal commas and tabs": text(HEAD.replace(",", "\t"), rows("\t", number=comma)),
    "decimal commas and spaces": text("Time(s) Fuel Temp", rows(" ", number=comma)),
    "decimal commas in quotes": text(HEAD, rows(number=lambda v: f'"{comma(v)}"')),
    "thousands with commas": text(HEAD, rows(number=lambda v: f'"{v:,.2f}"')),
    "thousands with points": text(HEAD.replace(",", ";"), rows(";", number=german)),
    "thousands with spaces": text(
        HEAD.replace(",", ";"), rows(";", number=lambda v: german(v).replace(".", "\u202f"))
    ),
    "typographic minus": CLEAN.replace("-", "−"),
    "plus signs": text(HEAD, rows(number="{:+.6E}".format)),
    "fortran": text("t/s Fuel Temp", rows("  ", number=lambda v: f"{v:14.6E}".replace("E", "D"))),
    "aligned": text("  Time (s)    Fuel (t/h)    Temp (deg C)", rows("", number="{:12.2f}".format)),
    "single spaces": text("Time (s) Fuel (t/h) Temp (degC)", rows(" ")),
    "numpy heading": text("# time_s Fuel Temp", rows(" ")),
    "numpy heading with commas": text("# time_s,Fuel,Temp", rows(" ")),
    "heading as a remark": text("% rig 4", "% " + HEAD, rows()),
    "all quoted": text('"Time (s)","Fuel","Temp"', rows(number='"{}"'.format)),
    "lines quoted whole": text(f'"{HEAD}"', [f'"{row}"' for row in rows()]),
    "line break in a heading": text('"Time\n(s)","Fuel\n(t/h)","Temp\n(°C)"', rows()),
    "case and spaces": text(" TIME (s) , fuel ,\u00a0temp\u200b", rows(" , ")),
    "title": text("Kiln 2, test of 4 March", "", HEAD, rows()),
    "title padded": text("Kiln 2,,", ",,", HEAD, rows(), ",,", ",,"),
    "settings": text([f"Setting {i},{i}" for i in range(70)], "2024-03-04", "1000,8", "", HEAD, rows()),
    "table of channels": text("Channel,Gain,Offset", "1,2.0,0.1", "2,1.0,0.3", "", HEAD, rows()),
    "units row": text("Time,Fuel,Temp", "s,t/h,°C", rows()),
    "units row and a blank": text("Time,Fuel,Temp", "(s),(sacks),(bar)", "", rows()),
    "tags over descriptions": text("Time (s),Fuel,Temp", ",Coal feed,Burning zone", rows()),
    "descriptions over tags": text("Time (s),Fuel,Temp", "Time (s),FIC101.OP,TI102.PV", rows()),
    "group heading": text(",Kiln,", HEAD, rows()),
    "footer": text(HEAD, rows(), "", "Mean,650.2,3.1", "Exported 2024-03-04 by JS", "60 rows"),
    "remark among the data": text(HEAD, between(rows(), "# valve checked, 2 turns")),
    "message among the data": text(HEAD, between(rows(), "Logger resumed")),
    "heading repeated": text(HEAD, between(rows(), HEAD)),
    "remarks beside the data": text(
        HEAD + ",Note", [r + ',"ok, so far"' * (i % 7 == 0) for i, r in enumerate(rows())]
    ),
    "inch marks": text(HEAD + ",Pipe", [row + ',2" steel' for row in rows()]),
    "index of pandas": text("," + HEAD, [f"{i},{row}" for i, row in enumerate(rows())]),
    "row names of R": text(
        '"Time (s)" "Fuel" "Temp"', [f'"{i + 1}" {row}' for i, row in enumerate(rows(" "))]
    ),
    "text first": text("Site," + HEAD, ["North 1," + row for row in rows()]),
    "units in the cells": text(HEAD, [f"{t},{u} %,{y}°C" for t, u, y in zip(TIME, FUEL, TEMP, strict=True)]),
    "padded with NULs": CLEAN + "\0" * 300,
    "end of file mark": CLEAN + "\x1a",
    "channels in rows": text(
        [",".join(line) for line in zip(*(r.split(",") for r in CLEAN.split("\n")[:-1]), strict=True)]
    ),
    "declared rate": text("Sample rate: 2 Hz", "Fuel,Temp", [row.split(",", 1)[1] for row in rows()]),
    "declared interval": text(
        "Sample Interval (ms),500", "Fuel,Temp", [row.split(",", 1)[1] for row in rows()]
    ),
    "increment of a scope": text(
        "X,Fuel,Temp,Start,Increment,", "Sequence,Volt,Volt,-6e-3,5e-1", rows(time=range(N)), end=",\n"
    ),
    "axis of a scope": text("x-axis,Fuel,Temp", "second,Volt,Volt", rows()),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_clean_log(form):
    assert_clean(read(FORMS[form]))


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "latin-1"]
)
def test_encodings(encoding):
    data = read(text("Time (s),Fuel (m³/h),Temp (°C)", rows()).encode(encoding))
    assert_clean(data)
    assert data.signals.units == ("°C", "m³/h")


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("cp1251", "Температура"), ("cp932", "温度"), ("gbk", "温度"), ("cp1250", "Ciśnienie")],
)
def test_the_names_asked_for_settle_the_code_page(encoding, name):
    data = read(text(f"Time (s),Fuel,{name}", rows()).encode(encoding), outputs=[name])
    assert_clean(data)
    assert "not UTF-8" in data.notes[0]


def zipped(content):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("log.csv", content)
    return file.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_packed_files(pack):
    assert_clean(read(pack(CLEAN.encode())))
    with pytest.raises(sc.DataError, match="cannot be read as a packed file"):
        read(pack(CLEAN.encode())[:-30])


def test_without_headings_columns_are_numbered():
    assert_clean(read(text(rows()), outputs=["3"], inputs=[2], time="1"))
    data = read(text("A title", rows()), outputs="3", inputs="2")
    assert (len(data), data.time_unit) == (N, "samples")
    assert "time='1'" in doubts(data)


def test_one_column():
    for number in (str, comma):
        np.testing.assert_array_equal(read(text("Temp", map(number, TEMP)), inputs=None).y[:, 0], TEMP)


def test_units_are_kept_and_a_name_may_include_them():
    data = read(text("t [ms],Fuel / V,Temp [ °C]", rows()), outputs=["Temp [ °C]"])
    assert (data.signals.names, data.signals.units, data.dt) == (("Temp", "Fuel"), ("°C", "V"), 0.0005)


def test_columns_that_share_a_name_are_never_confused():
    content = text("Time (s),Temp (inlet),Temp (outlet)", rows())
    assert_clean(read(content, outputs=["Temp (outlet)"], inputs=["temp (inlet)"]))
    with pytest.raises(sc.OptionError, match=r"could mean 'Temp \(inlet\)' and 'Temp \(outlet\)'"):
        read(content, inputs=None)
    with pytest.raises(sc.OptionError, match="could mean 'Temp #2' and 'Temp #3'"):
        read(text("Time (s),Temp,Temp", rows()), inputs=None)


def spoilt(word, at=7):
    lines = rows()
    lines[at] = f"{TIME[at]},{FUEL[at]},{word}"
    return text(HEAD, lines)


@pytest.mark.parametrize("at", [0, 7, N - 1])
@pytest.mark.parametrize(
    "word", ["Bad", "I/O Timeout", "#N/A", "NaN", "-inf", "---", "[-11059] No Good Data", "NULL"]
)
def test_status_words_are_missing_values_and_are_counted(word, at):
    data = read(spoilt(word, at))
    np.testing.assert_array_equal(data.y[:, 0], np.where(np.arange(N) == at, np.nan, TEMP))
    assert f"1 value marked as missing ({word!r} ×1), the first in line {at + 2}" in doubts(data)


@pytest.mark.parametrize("at", [0, 1, 7, N - 1])
@pytest.mark.parametrize("word", ["abc", "1.2.3", "12 monkeys", "Off"])
def test_other_text_is_refused_until_it_is_declared(word, at):
    with pytest.raises(sc.DataError, match=f"log.csv: 'Temp' holds '{word}' in line {at + 2}"):
        read(spoilt(word, at))
    assert np.isnan(read(spoilt(word, at), missing=word.upper()).y[at, 0])


def test_text_in_the_first_cell_of_the_data_is_not_taken_for_a_heading():
    with pytest.raises(sc.DataError, match="'Fuel' holds 'about 3' in line 2"):
        read(text("Fuel,Temp", "about 3,1.5", [row.split(",", 1)[1] for row in rows()]))


def test_sentinels_are_pointed_out_and_can_be_declared():
    assert "pass missing=[-9999]" in doubts(read(spoilt(-9999)))
    for data in (read(spoilt("-9999.0"), missing=[-9999]), read("# missing value = -9999\n" + spoilt(-9999))):
        assert np.flatnonzero(np.isnan(data.y)).tolist() == [7]


def test_states_are_numbers():
    lines = [f"{t},{'ON' if u > 100 else 'off'},{y}" for t, u, y in zip(TIME, FUEL, TEMP, strict=True)]
    np.testing.assert_array_equal(read(text(HEAD, lines)).u[:, 0], FUEL > 100)


def test_a_comma_before_three_digits_is_not_guessed_in_silence():
    content = text("Fuel\tTemp", [f"{i % 2}\t1,{100 + i}" for i in range(N)])
    with pytest.raises(sc.DataError, match=r"'1,100' in line 2.*decimal"):
        read(content)
    assert (read(content, decimal=",").y[0, 0], read(content, decimal=".").y[0, 0]) == (1.1, 1100)
    assert "taken to mark decimals" in doubts(read(content.replace("\t", ";")))


def test_a_row_of_empty_cells_is_a_missing_sample_unless_the_time_says_otherwise():
    assert_clean(read(text(HEAD, between(rows(), ",,"))))
    untimed = [row.split(",", 1)[1] for row in rows()]
    assert read(text("Fuel,Temp", between(untimed, ","))).segments == (slice(0, 20), slice(21, N + 1))
    assert_clean(read(text("Fuel,Temp", between(untimed, "")), dt=0.5))


def test_a_mark_for_missing_values_does_not_apply_to_the_time():
    assert_clean(read(CLEAN, missing=[0]))


def test_rows_of_the_wrong_width():
    lines = rows()
    with pytest.raises(sc.DataError, match="Line 22 has 5 cells"):
        read(text(HEAD, between(lines, "9.7,30.5,1.010.0,30.5,2.0")))
    with pytest.raises(sc.DataError, match="commas mark both"):
        read(text(HEAD, rows(number=comma)))
    cut = read(text(HEAD, lines) + "30.0,12")
    assert_clean(cut)
    assert "cut short" in doubts(cut)
    spaced = rows(" ")
    spaced[9] = f"{TIME[9]} {TEMP[9]}"
    data = read(text("time_s Fuel Temp", spaced))
    assert np.isnan([data.u[9, 0], data.y[9, 0]]).all()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEAD, "no rows of numbers"),
        (text(HEAD, rows()[:2]), "only 2 rows of data"),
        ("<html><p>1 2</p></html>", "HTML or XML"),
        (bytes(range(256)) * 4, "not text"),
        (text(HEAD, [f"{t},1," for t in TIME]), "'Temp' has no values"),
    ],
)
def test_files_that_hold_no_log(content, message):
    with pytest.raises(sc.DataError, match=message):
        read(content)


def reads_or_refuses(content):
    try:
        data = sc.read_data(io.BytesIO(content))
    except sc.Sysid2ctrlError as error:
        assert str(error).startswith("stream")
    else:
        assert len(data) >= 3 and not np.isinf(data.y).any() and 0 < data.dt < np.inf


STARTS = [
    b"",
    b"PK\x03\x04",
    b"PAR1",
    b"TDSm",
    b"\x1f\x8b",
    b"\xd0\xcf\x11\xe0",
    b"\xff\xfe",
    b"LabVIEW Measurement\n",
]
PIECES = [
    *'0123456789,,;\t\n\n\n  ".-+e:#/(',
    "time",
    "Bad",
    "2024-01-01",
    "01/02/03",
    "1e308",
    "°",
    "X_Value",
    "PM",
]


@settings(max_examples=150)
@given(
    st.sampled_from(STARTS),
    st.binary(max_size=200) | st.lists(st.sampled_from(PIECES), max_size=120).map("".join).map(str.encode),
)
def test_any_bytes_give_data_or_our_error(start, rest):
    reads_or_refuses(start + rest)


@settings(max_examples=150)
@given(
    st.sampled_from(list(FORMS)),
    st.lists(st.tuples(st.integers(0, 1500), st.integers(0, 9), st.sampled_from(PIECES))),
)
def test_any_damage_gives_data_or_our_error(form, edits):
    content = FORMS[form]
    for at, length, piece in edits:
        content = content[:at] + piece + content[at + length :]
    reads_or_refuses(content.encode())


@given(st.lists(st.floats(-1e29, 1e29), min_size=3, max_size=30), st.sampled_from([",", ";", "\t", " "]))
def test_floats_are_read_exactly(values, separator):
    data = read(text(f"Fuel{separator}Temp", [f"1{separator}{value!r}" for value in values]))
    assert data.y[:, 0].tolist() == values


def test_swiss_thousands_before_decimals():
    assert_clean(
        read(text(HEAD.replace(",", ";"), rows(";", number=lambda v: f"{v:,.2f}".replace(",", "’"))))
    )


def test_units_in_full_width_brackets():
    data = read(text("时间（s）,燃料【t/h】,温度（℃）", rows()), outputs="温度", inputs="燃料")
    assert_clean(data)
    assert data.signals.units == ("℃", "t/h")


def test_rows_of_statistics_under_the_heading_are_neither_units_nor_data():
    data = read(text(HEAD, "Min,30.5,-3", "Max,1270.25,9", rows()))
    assert_clean(data)
    assert data.signals.units == ("", "")


def test_workings_beside_the_table_are_no_reason_for_doubt():
    lines = [row + (",,gain,3.2" if i == 1 else ",,,") for i, row in enumerate(rows())]
    data = read(text(HEAD + ",,,", lines))
    assert_clean(data)
    assert not data.warnings


def test_an_unknown_form_of_time_does_not_make_decimal_commas_separators():
    times = [f"{i} {i}" for i in range(N)]
    assert_clean(read(text("Shift;Fuel;Temp", rows(";", time=times, number=comma)), dt=0.5))


def test_a_database_dump_with_a_column_for_each_type_of_value():
    lines = [
        f"{tag},NULL,{value},192,{1_706_743_800_000 + 500 * i}"
        for tag, values in (("Temp", TEMP), ("Fuel", FUEL))
        for i, value in enumerate(values)
    ]
    assert_clean(read(text("tagpath,intvalue,floatvalue,dataintegrity,t_stamp", lines)))


def test_outputs_that_were_not_named_are_pointed_out():
    data = read(text(HEAD + ",Flow", [f"{row},{i % 7}" for i, row in enumerate(rows())]), outputs=None)
    assert data.output_names == ("Temp", "Flow")
    assert any("--outputs" in note for note in data.notes)


def test_two_columns_of_whole_numbers_under_a_heading_with_a_unit_are_not_one_of_decimals():
    data = read(text("Time (s),Temp", [f"{2 * t},{t % 7}" for t in range(N)]), inputs=None)
    assert (data.dt, data.y[:3, 0].tolist()) == (2, [0, 1, 2])


@pytest.mark.parametrize("heading", [['"Temp (K)"'], ["Sensor A"], []])
def test_one_column_of_decimal_commas_is_not_two_of_whole_numbers(heading):
    data = read(text(heading, list(map(comma, TEMP))), outputs=None, inputs=None)
    np.testing.assert_array_equal(data.y, TEMP[:, None])


@pytest.mark.parametrize("encoding", ["utf-32-le", "utf-32-be"])
def test_utf_32_without_a_mark_keeps_letters_beyond_latin(encoding):
    content = text("Time (s),Fuel,Давление", rows()).encode(encoding)
    assert read(content, outputs=None).output_names == ("Давление",)
