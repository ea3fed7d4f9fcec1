"""Forks, caps on memory, frozen programs, and outputs that are awkward to write."""

import os
import stat
import subprocess
import sys

import pytest

from runstables._common import files

from ..support import ROOT, python

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs fork and /proc")

FORK = """
import os, signal, sys, threading, time, warnings
import runstables as rt

warnings.simplefilter("ignore", DeprecationWarning)  # about forking beside threads
call = lambda: eval(sys.argv[1])
other = threading.Thread(target=call)
other.start()
other.join()
if not os.fork():
    signal.alarm(20)
    os._exit(not (call() is not None and rt.pvalue(9, 9, method="montecarlo") > 0))
sys.exit(bool(os.wait()[1]))
"""

FORK_DURING_A_CALL = """
import os, threading, warnings
import runstables as rt
from runstables._tables import store

def held_up(kind, read=store.read):
    inside.set()
    forked.wait()
    return read(kind)

warnings.simplefilter("ignore", DeprecationWarning)
inside, forked, store.read = threading.Event(), threading.Event(), held_up
threading.Thread(target=rt.pvalue, args=(20, 100)).start()
inside.wait()
if not os.fork():
    os._exit(0)
forked.set()
"""


@on_linux
@pytest.mark.parametrize(
    "call", ["rt.pvalue(3000, 100)", "rt.significance(20, 100)", "rt.runs_test([1, 2.0]).cautions"]
)
def test_a_child_works_if_no_other_thread_was_inside_a_call(call):
    done = python("-c", FORK, call)
    assert done.returncode == 0, done.stderr


@on_linux
def test_a_fork_does_not_wait_for_a_call_in_another_thread():
    """That call can only end once the fork has returned."""
    done = python("-c", FORK_DURING_A_CALL, timeout=20)
    assert done.returncode == 0, done.stderr


CAP = """
import resource, sys
import runstables as rt
from runstables._tables import store
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + int(sys.argv[1]) * 2**20,) * 2)
try:
    store.read("fitted")
except MemoryError:
    print("out of memory")
"""


@on_linux
def test_under_a_cap_on_memory_an_intact_table_is_not_called_damaged():
    found = [python("-c", CAP, megabytes) for megabytes in (2, 4, 6, 9)]
    assert not any("TableError" in done.stderr for done in found)
    assert any("out of memory" in done.stdout for done in found)


def test_an_output_keeps_its_mode(cli, write):
    path = write("old", "out.py")
    path.chmod(0o600)
    assert cli("export", "python", "--out", path).status == 0
    assert stat.S_IMODE(path.stat().st_mode) == 0o600 and "Monitor" in path.read_text()


def test_a_writable_file_in_a_read_only_folder_is_written_in_place(write, monkeypatch):
    path = write("old")
    inode = path.stat().st_ino
    monkeypatch.setattr(os, "access", lambda where, mode: not os.path.isdir(where))  # even for root
    files.write_whole(path, b"new")
    assert (path.read_text(), path.stat().st_ino) == ("new", inode)


@on_linux
@pytest.mark.parametrize(
    "command", ["export c --out -", "pvalue 20 100", "--version", "tables info"]
)
def test_a_closed_standard_output_gives_no_traceback(command):
    line = f"'{sys.executable}' -m runstables {command} >&-"
    done = subprocess.run(["sh", "-c", line], cwd=ROOT, stderr=subprocess.PIPE, text=True)
    assert "Traceback" not in done.stderr and done.returncode == (1 if "export" in command else 0)
