"""Every way of installing finds the tables. Nothing here needs a network."""

import shutil
import subprocess
import zipfile

import pytest

from ..support import ROOT, python

pytestmark = pytest.mark.slow

PROBE = """
import site, sys
known = len(sys.path)
site.addsitedir(sys.argv[1])
sys.path[1:] = sys.path[known:] + sys.path[1:known]
import runstables as rt
from runstables._tables import store
assert abs(rt.pvalue(10, 20, method="table") - 0.0693490641) < 1e-9
assert abs(rt.critical_value(0.05, 10, fitted_degree=1) - 6.04) < 0.02
print(store.folder())
"""


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    folder = tmp_path_factory.mktemp("checkout")
    for name in ("runstables", "data", "generate"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    return folder


def build(kind, checkout, folder):
    done = python("-m", "build", "--no-isolation", f"--{kind}", "--outdir", folder, checkout)
    assert done.returncode == 0, done.stderr
    return next(folder.iterdir())


def install(target, *source):
    flags = ("--no-deps", "--no-index", "--no-build-isolation", "--target", target)
    done = python("-m", "pip", "install", *flags, *source)
    assert done.returncode == 0, done.stderr


def tables_used(target, cwd):
    done = python("-c", PROBE, target, cwd=cwd)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_wheel(checkout, tmp_path):
    wheel = build("wheel", checkout, tmp_path / "dist")
    assert wheel.name.endswith("py3-none-any.whl") and wheel.stat().st_size <= 5e6
    names = set(zipfile.ZipFile(wheel).namelist())
    assert {"runstables/py.typed", "runstables/_export/templates/header.h"} <= names
    assert {name.split("/")[0].split("-")[0] for name in names} == {"runstables"}
    install(tmp_path / "site", wheel)
    assert tables_used(tmp_path / "site", tmp_path) == str(tmp_path / "site/runstables/data")
    assert tables_used(tmp_path / "site", checkout) == str(checkout / "data")


def test_a_wheel_works_as_a_zip_file_and_generates_its_own_tables(checkout, tmp_path):
    wheel = build("wheel", checkout, tmp_path / "dist")
    where = "import runstables as rt; print(rt.__file__, rt.pvalue(10, 20, method='table'))"
    home, p = python("-c", where, cwd=tmp_path, env={"PYTHONPATH": wheel}).stdout.split()
    assert home.startswith(str(wheel)) and float(p) == pytest.approx(0.0693490641)

    install(tmp_path / "site", wheel)
    env = {"PYTHONPATH": tmp_path / "site", "RUNSTABLES_DATA": "mine"}
    generate = ("tables", "generate", "montecarlo", "--out", "mine", "--experiments", 2000)
    for arguments in (generate, ("pvalue", 10, 20, "--method", "montecarlo")):
        done = python("-m", "runstables", *arguments, cwd=tmp_path, env=env)
        assert done.returncode == 0, done.stderr
    p, error = map(float, done.stdout.split("+-"))
    assert 0.004 < error < 0.007 and abs(p - 0.0693) < 4 * error


def test_sdist(checkout, tmp_path):
    install(tmp_path / "site", build("sdist", checkout, tmp_path / "dist"))
    assert tables_used(tmp_path / "site", tmp_path) == str(tmp_path / "site/runstables/data")


def test_editable(checkout, tmp_path):
    install(tmp_path / "site", "--editable", checkout)
    assert tables_used(tmp_path / "site", tmp_path) == str(checkout / "data")


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_git_url(checkout, tmp_path):
    clone = shutil.copytree(checkout, tmp_path / "clone")
    identity = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
    for step in (("init", "-q"), ("add", "."), (*identity, "commit", "-qm", "Test")):
        subprocess.run(["git", *step], cwd=clone, check=True)
    install(tmp_path / "site", f"git+{clone.as_uri()}")
    assert tables_used(tmp_path / "site", tmp_path) == str(tmp_path / "site/runstables/data")
