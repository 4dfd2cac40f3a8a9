"""The package imports its models at first use, and nothing may depend on their being there."""

import pickle
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

import survglm as sg

SAVED = Path(__file__).parent / "io" / "saved"


def run(code, *arguments):
    return subprocess.check_output([sys.executable, "-c", code, *arguments], text=True)


def test_help_needs_only_the_standard_library():
    code = """if True:
        import runpy, sys
        before = set(sys.modules)
        for sys.argv[1:] in (["--help"], ["fit", "--help"], ["table", "-h"], ["--version"]):
            try:
                runpy.run_module("survglm", run_name="__main__")
            except SystemExit as stop:
                assert stop.code == 0
        import survglm
        assert set(survglm.__all__) <= set(dir(survglm))
        print(*{name.split(".")[0] for name in set(sys.modules) - before} - sys.stdlib_module_names)
    """
    *shown, loaded = run(code).splitlines()
    assert "--cuts" in "".join(shown)
    assert shown[-1] == f"survglm {sg.__version__}"
    assert loaded == "survglm"


def test_every_public_name_is_found_and_no_other():
    names = {}
    exec("from survglm import *", names)
    assert names.keys() - {"__builtins__"} == set(sg.__all__)
    with pytest.raises(AttributeError, match="'survglm' has no attribute 'coxph'"):
        _ = sg.coxph


def test_a_pickle_opens_before_anything_is_imported(tmp_path):
    with tarfile.open(SAVED / "release-0.1.0.tar.xz") as archive:
        (tmp_path / "old").write_bytes(archive.extractfile("cox-bare.pickle").read())
    result = sg.load(SAVED / "format-2-cure-bare.survglm")
    (tmp_path / "new").write_bytes(pickle.dumps(result))
    code = """if True:
        import pathlib, pickle, sys
        finders = sys.meta_path[:]
        for path in sys.argv[1:]:
            print(type(pickle.loads(pathlib.Path(path).read_bytes()).model).__name__)
            sys.meta_path[:] = finders
            for name in [name for name in sys.modules if name.startswith("survglm")]:
                del sys.modules[name]
    """
    assert run(code, tmp_path / "old", tmp_path / "new").split() == ["Cox", "Cure"]
