"""The compilation cache: shared, never stale, never beside the code, and never needed."""

import fcntl
import os
import subprocess
import sys

import pytest
from commands import call

CALLEE = """
from qecsplit.jit import inline_kernel

@inline_kernel
def step(x):
    return x + {step}
"""
CALLER = """
from callee import step
from qecsplit.jit import kernel

@kernel
def twice(x):
    return step(step(x))
"""
REPORT = "print(twice(1), 'loaded' if twice.stats.cache_hits else 'compiled')"


@pytest.fixture
def home(tmp_path):
    (tmp_path / "code").mkdir()
    (tmp_path / "code" / "callee.py").write_text(CALLEE.format(step=1))
    (tmp_path / "code" / "caller.py").write_text(CALLER)
    (tmp_path / "tmp").mkdir()
    # No folder can be made below a file, even by root, whom permissions do not stop.
    (tmp_path / "blocked").touch()
    return tmp_path


def start(home, *, cache="cache", before="", after=""):
    environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    environment |= {"XDG_CACHE_HOME": str(home / cache), "TMPDIR": str(home / "tmp")}
    script = "\n".join([before, "from caller import twice", after, REPORT])
    command = [sys.executable, "-B", "-W", "error", "-c", script]
    return subprocess.Popen(command, cwd=home / "code", env=environment, stdout=subprocess.PIPE, text=True)


def said(process):
    output = process.communicate()[0]
    assert process.returncode == 0
    return output.strip()


def nothing_beside_the_code(home):
    return sorted(os.listdir(home / "code")) == ["callee.py", "caller.py"]


def test_one_of_several_processes_compiles_and_a_changed_callee_is_noticed(home):
    assert sorted(map(said, [start(home) for _ in range(3)])) == ["3 compiled", "3 loaded", "3 loaded"]
    (home / "code" / "callee.py").write_text(CALLEE.format(step=5))
    assert said(start(home)) == "11 compiled"
    assert nothing_beside_the_code(home)


def test_a_process_loads_while_another_does(home):
    assert said(start(home)) == "3 compiled"
    with next((home / "cache").glob("*/lock")).open() as lock:
        fcntl.flock(lock, fcntl.LOCK_SH)
        assert said(start(home)) == "3 loaded"


def test_an_unwritable_home_falls_back_to_the_temporary_folder_and_damage_there_heals(home):
    assert said(start(home, cache="blocked")) == "3 compiled"
    cached = list((home / "tmp").rglob("*.nb?"))
    assert cached and nothing_beside_the_code(home)
    for file in cached:
        file.write_bytes(file.read_bytes()[:40])
    assert [said(start(home, cache="blocked")) for _ in range(2)] == ["3 compiled", "3 loaded"]


@pytest.mark.parametrize(
    "trouble",
    [
        {"cache": "blocked", "before": "import tempfile; tempfile.tempdir = '../blocked'"},
        {"before": "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10))"},
        {"after": "import os, shutil; shutil.rmtree('../cache'); os.rename('../blocked', '../cache')"},
    ],
    ids=["nowhere to write", "full disk", "cache taken away"],
)
def test_kernels_run_without_a_cache(home, trouble):
    assert said(start(home, **trouble)) == "3 compiled"
    assert not list(home.rglob("*.nbc"))


@pytest.mark.parametrize(
    ("change", "cost"),
    [
        ("del caching.Cache.load_overload, caching._Cache.load_overload", "compiled anew"),
        ("del dispatcher.Dispatcher.stats", "compiled anew"),
        ("cpu.CPUTargetOptions = type('Options', (), {'forceinline': None})", "run slower"),
    ],
)
def test_kernels_run_and_warn_once_when_numba_has_changed_inside(home, change, cost):
    script = f"""
import warnings
from numba.core import caching, cpu, dispatcher, registry
{change}
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    from caller import twice
print(twice(1), [{cost!r} in str(warning.message) for warning in caught])
raise SystemExit
"""
    assert said(start(home, before=script)) == "3 [True]"


def test_warm_fills_the_cache_once(monkeypatch, tmp_path):
    monkeypatch.setattr("qecsplit.runs.warming.cache_root", lambda: tmp_path)
    assert "compiling for matching" in call("warm").err
    assert "compiling for" not in call("warm").err
