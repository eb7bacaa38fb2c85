import numpy as np
import pytest
from scipy.signal import lfilter

import sysid2ctrl as sc
from sysid2ctrl.measurements.quality.roles import guess_roles

NOISE = np.random.default_rng(0).normal(size=(3, 600))


def guess(names, *channels):
    return guess_roles(sc.PlantData(np.column_stack(channels), dt=1, output_names=names))


@pytest.mark.parametrize(
    ("output", "moved"),
    [
        ("PV", "CV"), ("CV", "MV"), ("FT_1", "FV_1"), ("LT101", "LCV101"), ("PT-101", "PV-101"), ("21TI004", "21HV007"),
        ("TIC1.PV", "TIC1.OP"), ("FIC101/PID1/PV", "FIC101/PID1/OUT"), ("pv", "out"), ("CO2", "Fuel"),
        ("Heater temp", "Duty"),
    ],
)  # fmt: skip
def test_names_settle_the_roles_in_either_order(output, moved):
    for names in ([output, moved], [moved, output]):
        assert guess(names, *NOISE[:2]) == ((output,), (moved,))


@pytest.mark.parametrize("seed", range(5))
def test_without_names_the_input_is_the_channel_that_leads(seed):
    white, noise = np.random.default_rng(seed).normal(size=(2, 600))
    u = lfilter([1], [1, -0.9], white)
    y = lfilter([0, 0, 0.3], [1, -0.7], u) + 0.3 * noise
    assert guess(["a", "b"], y, u) == (("a",), ("b",))
    assert guess(["a", "b"], u, y) == (("b",), ("a",))


def test_steps_outweigh_a_plain_word_but_not_a_tag():
    steps = np.repeat(NOISE[2, :20], 30)
    assert guess(["Input", "Output"], NOISE[0], steps) == (("Input",), ("Output",))
    assert guess(["LT_1", "LV_1"], steps, NOISE[0]) == (("LT_1",), ("LV_1",))


def test_a_valve_and_its_flow(records):
    command = sc.inspect_log(records / "awkward/valve_and_flow.csv").command
    assert "--outputs FT_1 --inputs LV_1" in command


@pytest.mark.parametrize(
    ("name", "level", "named"), [("SP", 0, True), ("ref", 50, False), ("Other", 0, False)]
)
def test_the_command_to_copy_names_a_set_point_that_the_output_follows(tmp_path, name, level, named):
    target = np.repeat([0.0, 5, 0], 200)
    rows = np.c_[np.arange(600), level + target, lfilter([0.1], [1, -0.9], target) + 0.1 * NOISE[0], NOISE[1]]
    np.savetxt(tmp_path / "log.csv", rows, delimiter=",", header=f"time (s),{name},PV,OP", comments="")
    command = sc.inspect_log(tmp_path / "log.csv").command
    assert ("--setpoints" in command) == ("--outputs PV --inputs OP --setpoints SP" in command) == named
