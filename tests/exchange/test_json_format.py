"""Our own format is exact, strict, readable by other tools, and wary of what it reads."""

import base64
import json
import subprocess
import sys
import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import sysid2ctrl as sc
from sysid2ctrl.exchange import json_format
from sysid2ctrl.exchange.json_format import dumps, loads
from sysid2ctrl.models.uncertainty import compact_factor
from tests.plants import log_of, model_of, random_system

PLAIN = model_of(random_system(0))
DTYPES = st.sampled_from(["bool", "uint8", "int64", "uint64", "float32", "float64", "complex128"])
ARRAYS = arrays.arrays(DTYPES, arrays.array_shapes(min_dims=0, min_side=0, max_side=3))
TEXT = st.text() | st.sampled_from(["$type", "NaN", "\udcff", "燃料"])
LEAVES = st.none() | st.booleans() | st.integers() | st.floats() | st.complex_numbers() | TEXT | ARRAYS
VALUES = st.recursive(
    LEAVES | TEXT.map(sc.FeedbackWarning),
    lambda inner: st.lists(inner).map(tuple) | st.dictionaries(TEXT, inner),
    max_leaves=8,
)


@pytest.fixture(scope="module")
def model():
    return sc.fit_fpec(log_of(random_system(0, nu=3), 200, disturbances=1), max_order=3)


@pytest.fixture(scope="module")
def controller(model):
    return sc.design_lq(model, q=1, r=1, limits=[(-1, 1), (-np.inf, 2)])


def edited(record, change):
    """The record's text after a change by hand, and without its checksum."""
    tree = json.loads(dumps(record))
    del tree["content_sha256"]
    change(tree)
    return json.dumps(tree)


def places(tree):
    for key, item in tree.items() if isinstance(tree, dict) else list(enumerate(tree))[:1]:
        yield tree, key
        if isinstance(item, dict | list):
            yield from places(item)


@settings(max_examples=150)
@given(VALUES)
def test_any_value_comes_back_exactly_from_strict_json(value):
    record = PLAIN._replace(details=value)
    text = dumps(record).encode()
    json.loads(text, parse_constant=pytest.fail)
    back = loads(text)
    assert back == record
    assert dumps(back).encode() == text


def test_a_large_covariance_factor_is_packed_and_damage_to_it_is_named():
    model = sc.fit_regularised_arx(log_of(random_system(0), 600), order=15)
    text, factor = dumps(model), model._uncertainty.factor
    packed = json.loads(text)["uncertainty"]["factor"]["packed"]
    assert loads(text) == model and len(packed) < 3 * factor.size
    planes = np.frombuffer(zlib.decompress(base64.b64decode(packed)), np.uint8).reshape(8, -1)
    assert (planes.T.copy().view("<f8").reshape(factor.shape) == factor).all()
    for change in (
        {"packed": packed[:-40]},
        {"packed": "?" + packed},
        {"packed": 3},
        {"shape": [10**6, 10**6]},
    ):
        with pytest.raises(sc.FormatError, match="factor"):
            loads(edited(model, lambda tree, change=change: tree["uncertainty"]["factor"].update(change)))


@pytest.mark.parametrize("condition", [1e1, 1e4, 1e8])
def test_a_shortened_factor_keeps_even_the_best_known_combination(condition):
    rng = np.random.default_rng(0)
    left, right = (np.linalg.qr(rng.standard_normal((80, 80)))[0] for _ in range(2))
    factor = 10 ** rng.uniform(-6, 6, (80, 1)) * (left * np.geomspace(1, 1 / condition, 80)) @ right
    short = compact_factor(factor)
    assert np.linalg.norm(short, axis=1) == pytest.approx(np.linalg.norm(factor, axis=1), rel=3e-6)
    assert np.linalg.svd(np.linalg.solve(factor, short))[1] == pytest.approx(1, abs=0.01)


def test_signed_zeros_and_the_smallest_numbers_survive():
    values = np.array([-0.0, 5e-324, 1.7976931348623157e308, 0.1 + 0.2, -np.inf])
    assert loads(dumps(PLAIN._replace(details=values))).details.tobytes() == values.tobytes()


def test_a_loaded_model_computes_the_same_bits(model, controller):
    back = loads(dumps(model))
    assert back == model
    assert back.draw(3) == model.draw(3)
    assert back.summary() == model.summary()
    assert (
        sc.design_lq(back, q=1, r=1, limits=[(-1, 1), (-np.inf, 2)]) == loads(dumps(controller)) == controller
    )
    assert not back.A.flags.writeable


def test_other_tools_find_their_way(model):
    tree = json.loads(dumps(model))
    assert (tree["format_version"], tree["$type"], tree["method"]) == (2, "Model", "fpec")
    assert tree["system"]["A"]["values"] == model.A.tolist()
    relaid = json.dumps(tree, sort_keys=True, indent=4).replace("\n", "\r\n")
    for encoding in ("utf-8-sig", "utf-16"):
        assert loads(relaid.encode(encoding)) == model


def test_a_fresh_process_loads_it_without_slow_imports(model):
    code = (
        "import sys; from sysid2ctrl.exchange.json_format import dumps, loads; text = sys.stdin.read(); "
        "assert dumps(loads(text)) == text; assert not {'control', 'matplotlib', 'pandas'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-X", "utf8", "-c", code], input=dumps(model).encode(), check=True)


@given(st.floats(0, 0.999))
def test_a_file_cut_anywhere_is_refused(share):
    text = dumps(PLAIN._replace(description="燃料" * 200)).encode()
    with pytest.raises(sc.FormatError, match=r"cut short|empty"):
        loads(text[: int(share * len(text))])


def test_one_changed_digit_is_caught_and_a_meant_change_is_possible(controller):
    text = dumps(controller).replace('"dt": 1.0', '"dt": 7.0')
    with pytest.raises(sc.FormatError, match=r"kiln.json is damaged.*checksum"):
        loads(text, "kiln.json")
    assert loads("".join(line for line in text.splitlines() if "content_sha256" not in line)).dt == 7


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.update(format_version=3, novelty=1), "newer version.*Upgrade"),
        (lambda t: t.update(format_version="1"), "format_version is '1'"),
        (lambda t: t.pop("format_version"), "not a result saved by sysid2ctrl"),
        (lambda t: t.pop("$type"), "names a result"),
        (lambda t: t.pop("u0"), "lacks 'u0'"),
        (lambda t: t.update(surprise=1), "has no 'surprise'"),
        (lambda t: t.update(dt="fast"), "'dt' must be float"),
        (lambda t: t.update(dt=-1.0), "'dt' must be positive and finite, and is -1"),
        (
            lambda t: t["system"].update(B=t["system"]["C"]),
            r"in .system, 'B' has shape \(2, 3\), where \(3, 2\)",
        ),
        (lambda t: t["system"]["A"]["values"].pop(), r"in .system.A, the values do not fill"),
        (lambda t: t["system"]["A"].update(dtype="object"), "not a type of number"),
        (lambda t: t["y0"].update(values=[0, None]), "not every value"),
        (lambda t: t["y0"].update(values=[0, "NaN"]), "holds NaN"),
        (lambda t: t["signals"].update(output_names=["y"], output_units=[]), "'y0' has shape"),
        (lambda t: t.update(details={"$type": "antigravity.fly"}), "not a kind of result"),
    ],
)
def test_what_does_not_hang_together_is_named(change, message):
    with pytest.raises(sc.FormatError, match=message):
        loads(edited(PLAIN, change))
    assert "antigravity" not in sys.modules


@pytest.mark.parametrize(
    "text", [b"", b"[1, 2]", b'{"a": 1}', b"\x80\x04pickle", b"t,y\n0,1", b'{"a":' * 100_000], ids=len
)
def test_foreign_files(text):
    with pytest.raises(sc.FormatError):
        loads(text)


@pytest.mark.parametrize("wrong", [None, "x", [], {}, -1, {"$type": []}], ids=str)
def test_no_wrong_value_anywhere_gives_another_error(controller, wrong):
    refused = 0
    for record in (controller, PLAIN):
        tree = json.loads(edited(record, len))
        for holder, key in list(places(tree)):
            right, holder[key] = holder[key], wrong
            try:
                loads(json.dumps(tree))
            except sc.FormatError:
                refused += 1
            holder[key] = right
    assert refused > 150


def test_an_older_file_is_migrated(monkeypatch):
    text = dumps(PLAIN)
    monkeypatch.setattr(json_format, "FORMAT_VERSION", 3)
    monkeypatch.setitem(json_format.MIGRATIONS, 2, lambda tree: tree | {"method": "renamed"})
    assert loads(text) == PLAIN._replace(method="renamed")


def test_what_cannot_be_saved():
    with pytest.raises(sc.OptionError, match="not a dict"):
        dumps({})
    with pytest.raises(TypeError, match=r"\.details\[0\] holds a list"):
        dumps(PLAIN._replace(details=([],)))
