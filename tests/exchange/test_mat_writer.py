"""Our MAT-files beside those of mat-io, which MATLAB is known to read."""

import struct
import zlib

import numpy as np

from sysid2ctrl.exchange.mat_writer import mat_file
from sysid2ctrl.exchange.matlab_values import cell_array
from sysid2ctrl.measurements.readers.matfile import mat_io


def unpacked(content):
    found, start = [content[124:128]], 128
    while start < len(content):
        kind, size = struct.unpack_from("<II", content, start)
        found.append((kind, zlib.decompress(content[start + 8 : start + 8 + size])))
        start += 8 + size
    return found


def test_every_kind_of_value_has_the_same_bytes(tmp_path):
    texts = cell_array(["", "Δp", "°C", "it's hot", "燃料", np.frombuffer("🔥".encode(), np.uint8)[None]])
    numbers = {
        "A": np.arange(6.0).reshape(2, 3).T,
        "Ts": 0.5,
        "None": np.zeros((0, 0)),
        "D": np.zeros((2, 0)),
    }
    numbers |= {"Row": np.array([[np.inf, np.nan]]), "Whole": np.array([[3, 4]]), "Vector": np.ones(3)}
    nested = {
        "Names": texts,
        "NoNames": cell_array([]),
        "Runs": cell_array([np.eye(2), np.eye(3)]).T,
        "In": numbers,
    }
    variables = {"plant": nested, "c": {"Kind": "lq"}}
    mat_io().save_to_mat(str(tmp_path / "theirs.mat"), variables, version="v7")
    assert unpacked(mat_file(variables, "a test")) == unpacked((tmp_path / "theirs.mat").read_bytes())
