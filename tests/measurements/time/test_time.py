import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sysid2ctrl as sc
from tests.logs import FUEL, TEMP, TIME, N, assert_clean, doubts, read, rows, text

MINUTES = pd.date_range("2024-01-31 23:30", periods=N, freq="1min")
EPOCH = 1_706_743_800 + 60 * np.arange(N)


def stamped(times, heading="Time", **options):
    return read(text(f"{heading};Fuel;Temp", rows(";", time=list(times))), **options)


def frame(times, u=FUEL, y=TEMP):
    return pd.DataFrame({"time_s": times, "Fuel": u, "Temp": y})


def from_frame(table, **options):
    return sc.read_data(table, outputs=["Temp"], inputs=["Fuel"], **options)


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S.%fZ", "%Y-%m-%dT%H:%M:%S+05:30", "%Y-%m-%d %H:%M:%S -0800",
        "%Y-%m-%d %H:%M:%S,000", "%Y-%m-%d %H:%M:%S:000", "%Y-%m-%d %H:%M:%S UTC", "%Y/%m/%d %H:%M", "%Y.%m.%d %H:%M",
        "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M:%S %p", "%m/%d/%y %I:%M%p", "%d.%m.%y %H:%M:%S", "%d-%m-%Y %H.%M.%S",
        "%d-%b-%y %H:%M:%S", "%d %B %Y, %H:%M", "%b %d, %Y %I:%M %p", "%a %b %d %H:%M:%S %Y",
        "%A, %d %b %Y %H:%M:%S GMT",
        "%Y%m%d%H%M%S", "%Y%m%dT%H%M%S", "%Y%m%d_%H%M%S", "%Y-%m-%d_%H-%M-%S", "%Y年%m月%d日 %H:%M:%S",
        "%H:%M:%S", "%H:%M",
        "%I:%M:%S %p", "%H:%M:%S %d/%m/%Y", "%d/%b/%Y:%H:%M:%S +0000", "%y-%m-%d %H:%M:%S",
        "DT#%Y-%m-%d-%H:%M:%S", '="%Y-%m-%d %H:%M:%S"', "%H%M%S", "%H%M",
        "%a %b %d %Y %H:%M:%S GMT+0100 (Central European Standard Time)",
    ],
)  # fmt: skip
def test_spellings_of_dates(spelling):
    assert_clean(stamped(MINUTES.strftime(spelling)), 60)


@pytest.mark.parametrize(
    ("heading", "spelling"),
    [
        ("Date;Time", "%d/%m/%Y;%H:%M:%S"),
        ("Time;Date", "%H:%M:%S;%Y-%m-%d"),
        ("Date;Time;AM/PM", "%m/%d/%Y;%I:%M:%S;%p"),
        ("Date;Time", "%Y-%m-%d 00:00:00;%H:%M"),
        ("Year;Month;Day;Hour;Minute", "%Y;%m;%d;%H;%M"),
    ],
)
def test_a_stamp_in_several_columns(heading, spelling):
    assert_clean(stamped(MINUTES.strftime(spelling), heading), 60)


@pytest.mark.parametrize(
    ("form", "halves"),
    [
        ("{t:%Y-%m-%d} {half} {hour}:{t:%M:%S}", ("오전", "오후")),
        ("{t:%Y/%m/%d} {half}{hour}:{t:%M}", ("上午", "下午")),
        ("{t:%d/%m/%Y} {hour}:{t:%M:%S} {half}", ("a.\xa0m.", "p.\xa0m.")),
        ("{t:%d/%m/%Y} {hour}:{t:%M:%S} {half}", ("πμ", "μμ")),
        ("{t:%Y/%m/%d} {hour}:{t:%M:%S} {half}", ("ص", "م")),
        ("{t.day}.{t.month}.{t.year} {t.hour}.{t:%M.%S}", ("", "")),
    ],
)
def test_clocks_of_other_locales(form, halves):
    times = [form.format(t=t, hour=(t.hour - 1) % 12 + 1, half=halves[t.hour // 12]) for t in MINUTES]
    assert_clean(stamped(times), 60)


def test_a_date_given_only_in_each_days_first_row():
    times = [
        f"{t:%Y-%m-%d}" * (i == 0 or t.hour + t.minute == 0) + f";{t:%H:%M}" for i, t in enumerate(MINUTES)
    ]
    assert_clean(stamped(times, "Date;Time"), 60)


@pytest.mark.parametrize("origin", [62_135_596_800, 11_644_473_600])
def test_ticks_of_100_ns_as_windows_programs_write_them(origin):
    assert_clean(stamped([str((int(t) + origin) * 10**7) for t in EPOCH]), 60)


@pytest.mark.parametrize("step", [1, 5, 60])
def test_spreadsheet_dates_saved_to_five_decimals(step):
    assert_clean(stamped([f"{45355.25 + i * step / 86400:.5f}" for i in range(N)], "Date"), step)


def test_a_minutes_step_shows_that_such_numbers_are_dates():
    assert_clean(stamped([f"{45355.25 + i / 1440:.5f}" for i in range(N)]), 60)


@pytest.mark.parametrize(("start", "step"), [(0, 1), (0, 100), (10_000, 10), (45_355, 0.001), (45_355, 0.25)])
def test_a_count_of_seconds_is_not_taken_for_a_clock_or_a_date(start, step):
    assert_clean(stamped([f"{start + step * i:.10g}" for i in range(N)]), step)


@pytest.mark.parametrize("dt", ["2 min", pd.Timedelta(minutes=2), 120])
def test_dt_may_have_a_unit(dt):
    assert_clean(stamped(map(str, TIME), time=False, dt=dt), 120)


def test_milliseconds_in_a_column_of_their_own():
    assert_clean(
        stamped([f"2024-01-31;10:00:{t // 1:02.0f};{t % 1 * 1000:.0f}" for t in TIME], "Date;Time;Millitm")
    )


def test_a_stamp_that_spaces_cut_in_two():
    assert_clean(read(text("Time Fuel Temp", rows(" ", time=MINUTES.strftime("%Y-%m-%d %H:%M:%S")))), 60)


@pytest.mark.parametrize(
    ("heading", "times"),
    [
        ("Time (min)", np.arange(N)),
        ("time_ms", 60_000 * np.arange(N)),
        ("TimeMillis", 60_000 * np.arange(N)),
        ("Zeit [h]", np.round(np.arange(N) / 60, 5)),
        ("Elapsed seconds", 60 * np.arange(N)),
        ("minutes", np.arange(N)),
        ("timestamp", EPOCH),
        ("timestamp", EPOCH * 1000),
        ("timestamp", EPOCH * 10**9 + 1),
        ("Date", EPOCH / 86400 + 25569),
        ("datenum", EPOCH / 86400 + 719529),
        ("Elapsed", [f"0 days {m // 60:02}:{m % 60:02}:00" for m in range(N)]),
        ("Time", [f"{(m + 30) % 60:02}:00.0" for m in range(N)]),
    ],
)
def test_numbers_whose_unit_is_known(heading, times):
    data = stamped(times, heading)
    assert_clean(data, 60)
    assert not data.warnings


def test_a_unit_is_not_guessed_in_silence():
    assert "read as seconds" in doubts(stamped(TIME))
    assert "read as spreadsheet dates" in doubts(stamped(EPOCH / 86400 + 25569))
    assert stamped(45_000 + TIME).dt == 0.5
    for options, dt in (({"time_unit": "min"}, 30), ({"dt": 7}, 7), ({"time": False, "dt": 2}, 2)):
        data = stamped(TIME, **options)
        assert_clean(data, dt)
        assert not data.warnings


def test_dt_may_not_contradict_a_known_time():
    with pytest.raises(sc.OptionError, match=r"dt is 2 s, but its time steps by 0\.5 s"):
        stamped(TIME, "Time (s)", dt=2)


@pytest.mark.parametrize("heading", ["T", "Residence time (s)", "T (°C)", "Level"])
def test_columns_that_are_not_the_time(heading):
    data = stamped(20 + TEMP if "time" in heading else 50 - 30 * np.exp(-TIME / 5), heading)
    assert data.time_unit == "samples"
    assert "counted in samples" in doubts(data)


def test_day_against_month():
    first_of_each = [f"01/{month:02}/2024" for month in range(1, 13)]
    with pytest.raises(sc.DataError, match="day first or month first"):
        stamped(first_of_each)
    assert stamped(first_of_each, day_first=False).dt == 86400
    assert stamped(first_of_each, "Date (mm/dd/yyyy)").dt == 86400
    overnight = stamped((MINUTES + pd.Timedelta(days=2)).strftime("%d/%m/%Y %H:%M"))
    assert_clean(overnight, 60)
    assert "read day first" in doubts(overnight)
    with pytest.raises(sc.DataError, match="holds '31/01/2024 23:30' in line 2"):
        stamped(MINUTES.strftime("%d/%m/%Y %H:%M"), day_first=False)


def test_a_date_that_cannot_be_settled_is_not_dropped_in_silence():
    stamps = pd.date_range("2024-03-01 10:00", periods=len(TIME), freq="min").strftime("%d/%m/%Y %H:%M")
    assert "only the intervals were kept" in " ".join(stamped(stamps).notes)
    assert "begins at 2024-03-01" in " ".join(stamped(stamps, day_first=True).notes)


@pytest.mark.parametrize("night", ["2024-03-30 22:00", "2024-10-26 22:00"])
@pytest.mark.parametrize(("step", "dt"), [("5min", 300), ("1h", 3600)])
def test_changes_of_the_clocks(night, step, dt):
    times = pd.date_range(night, periods=N, freq=step, tz="UTC").tz_convert("Europe/Berlin")
    for spelling in ("%Y-%m-%d %H:%M:%S%z", "%d.%m.%Y %H:%M %Z"):
        assert_clean(stamped(times.strftime(spelling)), dt)
    assert_clean(from_frame(pd.DataFrame({"Fuel": FUEL, "Temp": TEMP}, index=times)), dt)
    told, untold = (
        stamped(times.strftime("%Y-%m-%d %H:%M"), time_zone=zone) for zone in ("Europe/Berlin", None)
    )
    assert_clean(told, dt)
    assert_clean(untold, dt)
    assert not told.warnings
    assert "change of the clocks" in doubts(untold)


def test_an_hour_lost_on_a_weekday_is_a_gap():
    times = pd.date_range("2024-03-27 00:00", periods=N + 12, freq="5min").delete(range(24, 36))
    assert stamped(times.astype(str)).experiment_starts == (0, 24)


@given(st.integers(0, 1000), st.floats(0, 0.4))
def test_jitter_changes_no_value(seed, jitter):
    data = from_frame(frame(TIME + 0.5 * jitter * np.random.default_rng(seed).uniform(-1, 1, N)))
    assert_clean(data, pytest.approx(0.5, rel=0.015))


@given(st.permutations(range(N)))
def test_rows_in_any_order(order):
    assert_clean(from_frame(frame(TIME).iloc[order]))


def test_newest_first_a_block_out_of_place_and_overlapping_exports():
    for order in (
        np.r_[N - 1 : -1 : -1],
        np.r_[0:10, 25:50, 10:25, 50:N],
        np.r_[0:40, 25:N],
        np.repeat(np.r_[0:N], 2),
    ):
        data = from_frame(frame(TIME).iloc[order])
        assert_clean(data)
        assert len(data.notes) + len(data.warnings) > 1


def test_a_correction_replaces_the_row_before_it():
    table = frame(TIME).iloc[np.r_[0:21, 20:N]].reset_index(drop=True)
    table.loc[20, "Temp"] = 99
    data = from_frame(table)
    assert_clean(data)
    assert "the last was kept" in doubts(data)


@pytest.mark.parametrize("dt", [0.1, 0.25, 0.4])
def test_stamps_coarser_than_the_samples(dt):
    data = from_frame(frame(np.floor(0.35 + dt * np.arange(N))))
    assert_clean(data, pytest.approx(dt, rel=0.03))
    assert "share each time stamp" in doubts(data)


def test_a_clock_that_starts_again_begins_an_experiment():
    data = from_frame(frame(np.r_[TIME[:35], TIME[:25]]))
    assert data.experiment_starts == (0, 35)
    np.testing.assert_array_equal(data.y[:, 0], TEMP)


def test_a_short_gap_is_missing_and_a_long_one_splits():
    data = from_frame(frame(TIME).drop([10, 11, *range(30, 45)]))
    assert data.experiment_starts == (0, 30)
    assert data.segments == (slice(0, 10), slice(12, 30), slice(30, 45))
    np.testing.assert_array_equal(data.y[30:, 0], TEMP[45:])


@pytest.mark.parametrize("row", [0, 20, N - 1])
@pytest.mark.parametrize("wild", [-1e9, 1e12])
def test_one_wild_stamp_costs_one_sample(row, wild):
    data = from_frame(frame(np.where(np.arange(N) == row, wild, TIME)))
    np.testing.assert_array_equal(data.y[~np.isnan(data.y)], np.delete(TEMP, row))
    assert len(data) <= N
    assert "far from all others" in doubts(data)


def test_irregular_times_hold_inputs_and_interpolate_outputs():
    times = np.cumsum(np.random.default_rng(0).uniform(0.3, 1.7, N))
    data = from_frame(frame(times, y=3 * times), dt=1)
    grid = times[0] + data.time
    np.testing.assert_allclose(data.y[:, 0], 3 * grid, atol=1e-9)
    np.testing.assert_array_equal(data.u[:, 0], FUEL[np.searchsorted(times, grid + 0.1) - 1])
    assert "inputs held and outputs interpolated" in doubts(data)


def test_a_logger_that_reports_on_change_keeps_its_scan():
    kept = np.r_[True, np.diff(FUEL) != 0] | (np.random.default_rng(0).random(N) < 0.5) | (TIME[-1] == TIME)
    data = from_frame(frame(TIME, y=2 * TIME)[kept])
    assert data.dt == 0.5
    np.testing.assert_array_equal(data.u[:, 0], FUEL)
    np.testing.assert_allclose(data.y[:, 0], 2 * TIME)


def test_empty_cells_of_a_slow_channel_are_filled_and_bad_ones_are_not():
    changed = np.r_[True, np.diff(FUEL) != 0]
    assert_clean(from_frame(frame(TIME, u=np.where(changed, FUEL, np.nan))))
    data = from_frame(frame(TIME, u=np.where(changed, FUEL.astype(object), "Bad")))
    assert np.isnan(data.u[~changed]).all()


def long_rows(offset=0.0):
    tags = (("Temp", TEMP, 0.0, "°C"), ("Fuel", FUEL, offset, "t/h"), ("Other", TIME, 0.0, ""))
    return pd.DataFrame(
        [
            (tag, t + late, value, unit, "Good")
            for tag, values, late, unit in tags
            for t, value in zip(TIME, values, strict=True)
        ],
        columns=["TagName", "Time (s)", "Value", "Unit", "Quality"],
    )


@pytest.mark.parametrize("offset", [0, 0.003, -0.003])
@pytest.mark.parametrize("order", ["TagName", "Time (s)"])
def test_one_row_for_each_tag_and_time(offset, order):
    data = read(long_rows(offset).sort_values(order, kind="stable").to_csv(index=False))
    assert_clean(data)
    assert data.signals.units == ("°C", "t/h")


def test_tags_with_bad_quality_unknown_names_and_no_headings():
    table = long_rows()
    assert sc.read_data(table).output_names == ("Temp", "Fuel", "Other")
    assert_clean(read(table.iloc[:, :3].to_csv(index=False, header=False), time="2"))
    with pytest.raises(sc.OptionError, match=r"no tag named 'Tmp'.*Did you mean 'Temp'"):
        sc.read_data(table, outputs="Tmp")
    for good, bad in (("Good", "Bad"), (192, 24)):
        table["Quality"] = np.where(table.index == 5, bad, good)
        assert np.flatnonzero(np.isnan(from_frame(table).y)).tolist() == [5]


def test_each_channel_with_its_own_time_column():
    changes = np.flatnonzero(np.r_[True, np.diff(FUEL) != 0])
    fuel = [f"{MINUTES[i]},{FUEL[i]}" for i in changes] + [","] * (N - len(changes))
    assert_clean(
        read(
            text("Time,Fuel,Time,Temp", [f"{u},{t},{y}" for u, t, y in zip(fuel, MINUTES, TEMP, strict=True)])
        ),
        60,
    )


def test_a_second_clock_far_to_the_right_is_not_the_time_of_what_follows_it():
    table = pd.DataFrame({"Date": MINUTES, "Fuel": FUEL, "Spare": 1, "Uptime": "0:00", "Temp": TEMP})
    assert_clean(read(table.to_csv(index=False)), 60)


def test_the_first_date_is_noted():
    assert (
        "The time is from 'Time', which begins at 2024-01-31 23:30:00."
        in stamped(MINUTES[::-1].astype(str)).notes
    )
