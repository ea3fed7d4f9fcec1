"""Programs and tables made with a release keep working. `released/` holds some of each."""

import json
import pickle

import h5py
import numpy as np
import pytest

import runstables as rt
from runstables._tables import hdf5

from ..support import ROOT, python

RELEASED = ROOT / "tests" / "released"

# Written by the generator of release 1.0, with 3000 experiments and a coarse exact grid.
FORMAT_1 = RELEASED / "format1"


@pytest.mark.parametrize("release", ["1.0", "1.1", "1.2", "1.3", "1.4", "1.5"])
@pytest.mark.slow
def test_a_program_of_each_release_runs(tmp_path, release):
    done = python(RELEASED / f"program_{release.replace('.', '_')}.py", tmp_path)
    assert done.stdout == f"all of {release} works\n", done.stderr


@pytest.mark.parametrize("kind", ["exact", "montecarlo", "fitted"])
def test_format_1_tables_open_whole(kind):
    table = hdf5.read(FORMAT_1 / f"{kind}.h5", kind)
    with h5py.File(FORMAT_1 / f"{kind}.h5") as file:
        assert set(file.attrs) == set(table.attributes) and set(file) == set(table.arrays)
        for name, dataset in file.items():
            np.testing.assert_array_equal(table.arrays[name], dataset[()])


LOOKUPS = """
import json, runstables as rt
from runstables._cli import main
found = [rt.lookup(10, 20), rt.lookup(10, 20, method="montecarlo")]
found += [rt.lookup(3.5, 2, fitted_degree=0), rt.lookup(0.5, 2, fitted_degree=0)]
print(json.dumps([vars(one) for one in found]))
raise SystemExit(main(["tables", "verify"]) or main(["tables", "info"]))
"""


@pytest.mark.slow
def test_format_1_tables_answer_and_pass_verification():
    done = python("-c", LOOKUPS, env={"RUNSTABLES_DATA": FORMAT_1})
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout.splitlines()[0])
    # The authors' value, and chi-squared tails at 2 t for two points about their mean.
    for answer, truth in zip(found, [0.0693490641, 0.0693490641, 0.008151, 0.317311], strict=True):
        assert answer["pvalue"] == pytest.approx(truth, abs=4 * answer["error"] + 1e-6)
    assert [found[i]["source"] for i in (0, 1, 3)] == ["table", *["montecarlo-table"] * 2]


@pytest.mark.parametrize("index", range(4))
def test_a_monitor_that_release_1_2_pickled_goes_on(index):
    """Each was pickled after 298 samples, in the middle of a bump and of its groups."""
    saved = pickle.loads((RELEASED / "monitors_1_2.pickle").read_bytes())[index]
    alarms = saved["monitor"].push(saved["stream"][298:])
    fresh = rt.Monitor(1e-4, **saved["options"]).push(saved["stream"])
    assert alarms and saved["before"] + alarms == fresh
    assert [alarm.at for alarm in alarms] == [alarm.at for alarm in saved["after"]]


@pytest.mark.parametrize("index", range(3))
def test_a_monitor_that_release_1_3_pickled_goes_on_under_its_record(index):
    saved = pickle.loads((RELEASED / "monitors_1_3.pickle").read_bytes())[index]
    monitor = saved["monitor"]
    alarms = monitor.push(saved["stream"][298:])
    fresh = rt.Monitor(1e-4, **saved["options"])
    assert alarms and saved["before"] + alarms == fresh.push(saved["stream"])
    assert [alarm.at for alarm in alarms] == [alarm.at for alarm in saved["after"]]
    assert monitor.cautions == fresh.cautions


def test_a_table_of_blanks_that_release_1_3_saved_opens():
    blanks = np.random.default_rng(0).standard_t(5, (99, 30))
    y = np.sin(np.arange(30.0)) + 3 * (np.arange(30) // 3 == 4)
    t = rt.fitted_runs_test(np.vstack([y, blanks]), degree=1).statistic
    assert rt.load_null(RELEASED / "blanks_1_3.h5").test(y).pvalue == np.mean(t >= t[0])


@pytest.mark.parametrize("index", range(2))
def test_a_monitor_that_release_1_4_pickled_goes_on_with_its_self_check(index):
    saved = pickle.loads((RELEASED / "monitors_1_4.pickle").read_bytes())[index]
    fresh = rt.Monitor(1e-4, **saved["options"])
    assert saved["monitor"].push(saved["stream"][298:]) == saved["after"]
    assert saved["before"] + saved["after"] == fresh.push(saved["stream"])
    assert saved["monitor"].cautions == fresh.cautions


def test_tables_that_release_1_4_saved_give_its_answers():
    """One has every kind of term within `Exp`, and the other has blanks with their levels."""
    i = np.arange(40.0)
    y = 30 + np.sin(i * i) + 2.5 * (i // 3 == 4)
    assert rt.load_null(RELEASED / "curved_1_4.h5").test(y).pvalue == pytest.approx(
        0.12123121547993229
    )
    counts = np.rint(y + 10 * (i // 3 == 4))
    assert rt.load_null(RELEASED / "levels_1_4.h5").test(counts).pvalue == 0.03


def test_an_older_folder_of_tables_gets_the_shipped_one_for_filters():
    test = "rt.fitted_runs_test([0, 1] * 60, background=rt.Savgol(31))"
    code = f"import runstables as rt; print({test}.source)"
    assert python("-c", code, env={"RUNSTABLES_DATA": FORMAT_1}).stdout == "montecarlo-table\n"
