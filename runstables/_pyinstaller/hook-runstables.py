"""What PyInstaller cannot see: the modules that load on first use, the tables and the templates."""

from PyInstaller.utils.hooks import collect_data_files, collect_submodules

from runstables._tables import store

hiddenimports = collect_submodules("runstables", lambda name: "_pyinstaller" not in name)
datas = [(store.path(kind), "runstables/data") for kind in store.kinds_in_use()]
datas += collect_data_files(
    "runstables",
    include_py_files=True,
    includes=["__init__.pyi", "_export/templates/*.*", "_numerics/streams/one_by_one.py"],
)
