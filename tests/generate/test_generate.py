"""The generators: the same counts however they are run, and no harm from a failure."""

import errno
import itertools
import math
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from functools import partial

import numpy as np
import pytest

import runstables as rt
from generate import __main__ as command
from generate import compare, exact, reference, simulated
from generate.checkpoint import Checkpoint
from runstables._distribution.audit import audit
from runstables._numerics import tallies
from runstables._parallel import backend
from runstables._parallel import cluster as cluster_module
from runstables._tables import hdf5

from ..support import DATA, ROOT, python
from ..support import reference as reference_values

pytestmark = pytest.mark.slow

EXPERIMENTS = 7 * tallies.CHUNK + 123


def generate(kind, folder, *flags, experiments=EXPERIMENTS):
    return command.main([kind, "--out", str(folder), f"--experiments={experiments}", *flags])


def table(folder, kind="montecarlo"):
    return hdf5.read(folder / f"{kind}.h5", kind)


def start(folder, *flags, **options):
    """A generator in a process of its own, once it has saved some of its work."""
    arguments = ["montecarlo", "--out", folder, f"--experiments={EXPERIMENTS}", *flags]
    process = subprocess.Popen(
        [sys.executable, "-m", "generate", *arguments], cwd=ROOT, stdout=subprocess.PIPE, **options
    )
    deadline = time.monotonic() + 120
    while not (folder / "montecarlo.checkpoint").exists():
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.01)
    return process


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("local")
    assert generate("montecarlo", folder, "--jobs=1") == 0
    return folder


def test_a_rebuilt_exact_table_equals_the_shipped_one(tmp_path):
    assert generate("exact", tmp_path, "--jobs=1") == 0
    rebuilt, shipped = table(tmp_path, "exact"), table(DATA, "exact")
    assert compare.differences(shipped, rebuilt) == []
    rebuilt.arrays["one_sided"][3, 3] += 1e-10
    assert compare.differences(shipped, rebuilt) == ["one_sided"]


def test_an_inaccurate_exact_table_is_not_written(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(exact, "GRID", exact.GRID._replace(cells=128))
    assert generate("exact", tmp_path, "--jobs=1") == 1
    assert "misses its accuracy" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_small_table_is_right_and_usable(local):
    assert (table(local).arrays["counts"][1].sum(axis=-1) == EXPERIMENTS).all()
    assert audit(table(local))[0]
    lookup = ("-m", "runstables", "pvalue", 10, 20, "--method", "montecarlo")
    p, error = map(float, python(*lookup, env={"RUNSTABLES_DATA": local}).stdout.split("+-"))
    assert error == pytest.approx(np.sqrt(p * (1 - p) / EXPERIMENTS), rel=0.02)
    assert abs(p - 0.069349) < 4 * error


def test_a_killed_run_resumes_to_the_same_table_with_other_jobs(local, tmp_path, capsys):
    process = start(tmp_path, "--jobs=2")
    process.kill()
    process.communicate(timeout=60)  # returns once the workers, which share its output, have ended
    assert process.returncode == -signal.SIGKILL
    assert not (tmp_path / "montecarlo.h5").exists()

    saved = (tmp_path / "montecarlo.checkpoint").read_bytes()
    assert generate("montecarlo", tmp_path, "--seed=1") == 2
    assert "other parameters (seed 2011, not 1)" in capsys.readouterr().err
    assert (tmp_path / "montecarlo.checkpoint").read_bytes() == saved

    assert generate("montecarlo", tmp_path, "--jobs=1") == 0
    assert "0/8" not in capsys.readouterr().err
    assert os.listdir(tmp_path) == ["montecarlo.h5"]
    assert table(tmp_path).attributes["sha256"] == table(local).attributes["sha256"]


def cluster_of(workers):
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    return LocalCluster(n_workers=workers, **options)


def test_a_cluster_that_loses_all_workers_says_so_and_gives_the_same_counts(local, tmp_path):
    """The workers have no nanny, which would replace a killed one before it is missed."""
    with cluster_of(0) as cluster, ExitStack() as running:
        address = cluster.scheduler_address

        def worker():
            flags = ("--no-nanny", "--no-dashboard", "--nthreads=1", "--host=127.0.0.1")
            command = [sys.executable, "-m", "distributed.cli.dask_worker", address, *flags]
            process = running.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
            running.callback(process.kill)
            return process

        victim = worker()
        cluster.wait_for_workers(1, timeout=60)
        process = start(tmp_path, "--scheduler", address, stderr=subprocess.PIPE)
        running.callback(process.kill)
        victim.kill()
        assert any(b"no worker is left" in line for line in process.stderr)
        assert not (tmp_path / "montecarlo.h5").exists()
        worker()
        process.communicate(timeout=120)
        assert process.returncode == 0
    np.testing.assert_array_equal(table(tmp_path).arrays["counts"], table(local).arrays["counts"])


def test_tables_and_surveys_run_on_a_cluster():
    y, sigma = np.random.default_rng(0).uniform(1, 2, (2, 3, 20))
    test = partial(rt.fitted_runs_test, degree=1, rng=0)
    tabulate = partial(test(y[0], sigma=sigma[0]).tabulate, smallest_pvalue=1e-3, rng=0)
    with cluster_of(1) as cluster:
        table = tabulate(workers=cluster.scheduler_address)
        survey = test(y, sigma=sigma, workers=cluster.scheduler_address)
    assert table.pvalue(15.0) == tabulate().pvalue(15.0)
    assert survey.pvalue.tolist() == test(y, sigma=sigma).pvalue.tolist()


def test_work_runs_only_on_workers_and_spreads_to_those_that_join():
    nap = partial(eval, "__import__('time').sleep(0.05) or __import__('os').getpid()", {})
    with cluster_of(1) as cluster, backend(cluster.scheduler_address) as workers:
        seen = []
        for _, pid in workers.run(itertools.repeat(nap, 2000)):
            seen.append(pid)
            if len(seen) == 3:
                cluster.scale(3)
            if len(set(seen)) == 3:
                break
    assert len(set(seen[:3])) == 1 and len(set(seen)) == 3 and os.getpid() not in seen


def test_a_worker_with_another_release_is_refused():
    run = cluster_module._worker_function()
    with pytest.raises(ValueError, match=r"install 0\.9 on every one"):
        run(b"", "0.9")


def test_knots_are_plain_products_so_equal_counts_give_an_equal_version(tmp_path):
    shipped = table(DATA)
    step = shipped.grid.cells / math.sqrt(math.sqrt(math.sqrt(shipped.grid.t_max)))
    squares = [(i / step) * (i / step) for i in range(shipped.grid.cells + 1)]
    assert shipped.arrays["t"].tolist() == [(x * x) * (x * x) for x in squares]
    rebuilt = simulated.CountsGenerator("montecarlo", 10**8, 2011)._table(shipped.arrays["counts"])
    hdf5.write(tmp_path / "montecarlo.h5", rebuilt)
    assert table(tmp_path).attributes["table_version"] == shipped.attributes["table_version"]


@pytest.mark.parametrize("alternative", ["greater", "two-sided"])
def test_the_reference_values_can_be_rebuilt(alternative):
    t, n, logp, logcdf = reference_values(alternative)
    for value, wanted in ((t.min(), n < 90), (t.max(), n < 90), (t[n > 10**12][-1], n > 1000)):
        chosen = (t == value) & wanted
        found = reference.log_tails(value, n[chosen].tolist(), alternative == "two-sided")
        np.testing.assert_allclose(found, np.transpose([logp, logcdf])[chosen], rtol=1e-15)


def test_fitted_tables_resume_and_depend_on_the_seed_alone(tmp_path, monkeypatch):
    experiments, real = tallies.CHUNK + 500, tallies.tally_chunk
    monkeypatch.setattr(simulated, "N_MAX", 110)
    monkeypatch.setattr("generate.tail.EXPERIMENTS_PER_N", 10**9)
    monkeypatch.setattr("generate.tail.QUICK_GOAL", 0.05)
    monkeypatch.setattr("generate.tail.SMALLEST_N_MAX", 3)

    def interrupted(**task):
        if task["index"] == 1:
            raise KeyboardInterrupt
        return real(**task)

    def counts(name, *flags):
        assert generate("fitted", tmp_path / name, *flags, experiments=experiments) == 0
        return table(tmp_path / name, "fitted").arrays["counts"]

    with monkeypatch.context() as patch:
        patch.setattr(tallies, "tally_chunk", interrupted)
        assert generate("fitted", tmp_path / "a", "--jobs=1", experiments=experiments) == 1
    assert os.listdir(tmp_path / "a") == ["fitted.checkpoint"]
    resumed = counts("a", "--jobs=1")
    np.testing.assert_array_equal(resumed, counts("b", "--jobs=2"))
    assert not np.array_equal(resumed, counts("c", "--jobs=1", "--seed=1"))
    a, b, c = (table(tmp_path / name, "fitted_tail").arrays["log_hazard"] for name in "abc")
    assert np.array_equal(a, b) and not np.array_equal(a, c)
    assert resumed[3, 1, [99, 100]].sum(axis=-1).tolist() == [experiments, -(-experiments // 10)]


def test_checkpoints_remember_chunks_that_came_out_of_order(tmp_path):
    checkpoint = Checkpoint(tmp_path / "c", {}, (2,))
    for index in (3, 0, 5):
        checkpoint.add(index, np.uint16([60_000, index]))
    checkpoint.save()
    resumed = Checkpoint(tmp_path / "c", {}, (2,))
    assert list(resumed.missing(7)) == [1, 2, 4, 6]
    assert resumed.counts.tolist() == [180_000, 8]


@pytest.mark.parametrize("failing_write", [1, 3])  # the first checkpoint, and the table
def test_a_full_disk_leaves_the_old_table_whole(tmp_path, monkeypatch, capsys, failing_write):
    shutil.copy(DATA / "montecarlo.h5", tmp_path)
    writes = []

    def fsync(descriptor):
        writes.append(descriptor)
        if len(writes) == failing_write:
            os.ftruncate(descriptor, 100)
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fsync)
    assert generate("montecarlo", tmp_path, "--jobs=1", experiments=1000) == 1
    assert "No space left" in capsys.readouterr().err
    assert (tmp_path / "montecarlo.h5").read_bytes() == (DATA / "montecarlo.h5").read_bytes()
    assert not list(tmp_path.glob("*.partial"))


@pytest.mark.parametrize(
    "flag", ["--experiments=10", "--experiments=1e13", "--experiments=nan", "--jobs=0", "--seed=-1"]
)
def test_numbers_out_of_range_are_refused(flag, tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        generate("all", tmp_path, flag)
    assert f"{flag.split('=')[0]}: must be a whole number from" in capsys.readouterr().err


def test_an_unwritable_folder_is_refused(write, capsys):
    assert generate("all", write("a file") / "tables") == 2
    assert "cannot be written to" in capsys.readouterr().err


def test_an_unreachable_scheduler_is_refused(tmp_path, monkeypatch, capsys):
    import socket

    monkeypatch.setattr("runstables._parallel.cluster.CONNECT_SECONDS", 0.3)
    with socket.socket() as deaf:  # our own port, on which nothing listens
        deaf.bind(("127.0.0.1", 0))
        assert generate("all", tmp_path, f"--scheduler=127.0.0.1:{deaf.getsockname()[1]}") == 2
    assert "cannot be reached" in capsys.readouterr().err


def test_the_command_uses_the_checkouts_generators_and_not_a_users_script(tmp_path):
    (tmp_path / "generate.py").write_text("raise SystemExit('a script of the user')")
    words = ["tables", "generate", "montecarlo", "--out=.", "--experiments=1e3", "--jobs=1"]
    done = python("-m", "runstables", *words, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert table(tmp_path).attributes["experiments"] == 1000
