"""The table files: damage, versions, verification, and use from threads and forks."""

import hashlib
import os
import shutil

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import runstables as rt
from runstables._distribution.audit import audit
from runstables._numerics.interpolation import spline
from runstables._tables import hdf5
from runstables._tables.exact import is_monotone

from ..support import DATA, python

SMALL = hdf5.TableFile({"kind": "exact", "error": 0.5}, {"t": np.arange(9.0)})


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(DATA, tmp_path / "tables")


def remove(path):
    path.unlink()


def truncate(path):
    path.write_bytes(path.read_bytes()[:-1000])


def alter_a_number(path):
    with h5py.File(path, "r+") as file:
        file["one_sided"][19, 400] += 1e-6


def alter_the_domain(path):
    with h5py.File(path, "r+") as file:
        file.attrs["t_max"] = 100.0


def make_newer(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 2


def swap(path):
    shutil.copy(DATA / "fitted.h5", path)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (remove, "cannot be read.*Reinstall"),
        (truncate, "truncated.*Reinstall"),
        (alter_a_number, "altered.*Reinstall"),
        (alter_the_domain, "altered.*Reinstall"),
        (make_newer, "format version 2.*Upgrade"),
        (swap, "of kind 'fitted'.*Reinstall"),
    ],
)
def test_a_bad_table_is_named_with_its_remedy(folder, damage, message):
    damage(folder / "exact.h5")
    with pytest.raises(rt.TableError, match=rf"exact\.h5: .*{message}"):
        hdf5.read(folder / "exact.h5", "exact")


def test_a_bad_table_stops_lookups_but_not_computation(folder):
    alter_a_number(folder / "exact.h5")
    command, env = ("-m", "runstables", "pvalue", 10, 20), {"RUNSTABLES_DATA": folder}
    done = python(*command, env=env)
    assert (done.returncode, done.stdout) == (1, "")
    assert str(folder / "exact.h5") in done.stderr and "Traceback" not in done.stderr
    assert python(*command, "--method", "exact", env=env).stdout == "0.06934906414\n"


@given(st.data())
def test_no_flipped_bit_gives_other_contents(tmp_path_factory, data):
    path = tmp_path_factory.getbasetemp() / "flipped.h5"
    hdf5.write(path, SMALL)
    content = bytearray(path.read_bytes())
    content[data.draw(st.integers(0, len(content) - 1))] ^= 1 << data.draw(st.integers(0, 7))
    path.write_bytes(content)
    try:
        table = hdf5.read(path, "exact")
    except rt.TableError as error:
        assert "flipped.h5" in str(error)
    else:
        assert table.arrays["t"].tolist() == list(range(9)) and table.attributes["error"] == 0.5


def test_a_file_written_from_the_description_of_format_1_opens(tmp_path):
    text = b"error=0x1.0000000000000p-1\nformat_version=1\nkind=exact\nt:<f8:[2]\n"
    with h5py.File(tmp_path / "own.h5", "w") as file:
        file["t"] = [1.0, 2.0]
        file.attrs.update(kind="exact", error=0.5, format_version=1)
        file.attrs["sha256"] = hashlib.sha256(text + np.array([1, 2], "<f8").tobytes()).hexdigest()
    assert hdf5.read(tmp_path / "own.h5", "exact").arrays["t"].tolist() == [1, 2]


@pytest.mark.slow
def test_shipped_tables_have_the_promised_experiments_and_pass_verification(cli):
    info = cli("tables", "info", "--json").json
    assert info["montecarlo"]["experiments"] >= 10**8
    assert info["fitted"]["experiments"] >= 10**7
    assert 0 < info["exact"]["error"] < 1e-9
    assert cli("tables", "verify", "--json").json["ok"]


@pytest.mark.slow
def test_verify_fails_on_a_biased_table_with_a_right_checksum(folder, cli, monkeypatch):
    table = hdf5.read(folder / "montecarlo.h5", "montecarlo")
    counts = table.arrays["counts"]
    moved = counts[..., :-1] // 20  # a twentieth of the experiments, one cell up: 0.07% in T
    counts[..., :-1] -= moved
    counts[..., 1:] += moved
    hdf5.write(folder / "montecarlo.h5", table)
    for kind in ("exact", "fitted"):
        remove(folder / f"{kind}.h5")
    monkeypatch.setenv("RUNSTABLES_DATA", str(folder))
    outcome = cli("tables", "verify")
    assert outcome.status == 1
    assert "montecarlo   FAILED" in outcome.out
    assert "montecarlo.h5: checksum right; off the exact values" in outcome.err


@pytest.mark.slow
def test_audit_fails_on_biased_exact_and_fitted_tables():
    exact = hdf5.read(DATA / "exact.h5", "exact")
    exact.arrays["two_sided"][40] += 1e-8
    assert not audit(exact)[0]
    fitted = hdf5.read(DATA / "fitted.h5", "fitted")
    fitted.arrays["counts"][2] = fitted.arrays["counts"][1]
    assert not audit(fitted)[0]


@given(st.lists(st.floats(0, 10), min_size=2, max_size=12))
def test_limited_splines_never_rise(drops):
    values = -np.cumsum([drops], axis=1)
    pieces = spline.hermite_pieces(values, spline.limited_slopes(values))
    cell, step = np.divmod(np.arange(50 * len(pieces)), 50)
    assert np.diff(spline.evaluate(pieces, cell, step / 50)).max() <= 1e-12


def test_a_piece_that_overshoots_is_not_passed_as_monotone():
    values, slopes = np.array([[2.0, 1.0, 0.0]]), np.array([[-1.0, -1.0, -9.0]])
    assert spline.falling_pieces(values, slopes).tolist() == [[True, False]]


@pytest.mark.parametrize("row", [30, -1])
def test_a_rise_in_any_row_fails_the_proof_of_monotonicity(row):
    stored = hdf5.read(DATA / "exact.h5", "exact").arrays["one_sided"]
    assert is_monotone(stored)
    stored[row, 500] += 0.1
    assert not is_monotone(stored)


FIRST_USE = """
import os, sys, warnings
from concurrent.futures import ThreadPoolExecutor
import runstables as rt

def right(_=None):
    return abs(rt.pvalue(10, 20) / 0.06934906413527009 - 1) < 1e-9

warnings.simplefilter("ignore", DeprecationWarning)  # about forking beside threads
before = set(os.listdir("/dev/fd"))
with ThreadPoolExecutor(8) as pool:
    answers = list(pool.map(right, range(64)))
    child = os.fork()
    if not child:
        os._exit(0 if right() and rt.pvalue(9, 9, method="montecarlo") > 0 else 1)
    assert all(answers) and os.waitpid(child, 0)[1] == 0
assert set(os.listdir("/dev/fd")) == before
print(sorted({"scipy", "joblib", "matplotlib", "pandas", "tqdm"} & set(sys.modules)))
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_first_use_is_safe_in_threads_and_forks_light_and_leaves_no_trace(folder):
    def state():
        return {path.name: path.stat().st_mtime_ns for path in (folder, *folder.iterdir())}

    before = state()
    done = python("-c", FIRST_USE, env={"RUNSTABLES_DATA": folder}, timeout=60)
    assert done.stdout == "[]\n", done.stderr
    assert state() == before
