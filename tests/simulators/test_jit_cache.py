"""The disk cache, seen from new processes."""

import subprocess
import sys

SCRIPT = """
import numba
from helper import scaled
from pytest_adsearch.driving.jit import compile_cached

def function(x):
    return scaled(x)

compiled = compile_cached(function, (numba.float64,))
print(compiled(1.0), len(compiled.stats.cache_hits))
"""
HELPER = "from pytest_adsearch.driving.jit import jit\nGAIN = {}\n@jit\ndef scaled(x):\n    return GAIN * x\n"


def run(folder, *arguments):
    command = [sys.executable, "-B", *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout.split()


def test_the_cache_is_used_but_never_stale_nor_fatal(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "main.py").write_text(SCRIPT)
    (tmp_path / "helper.py").write_text(HELPER.format(2))
    assert [run(tmp_path, "main.py"), run(tmp_path, "main.py")] == [["2.0", "0"], ["2.0", "1"]]
    (tmp_path / "helper.py").write_text(HELPER.format(3))
    assert run(tmp_path, "main.py") == ["3.0", "0"]
    for index in (tmp_path / "cache").rglob("*.nbi"):
        index.write_bytes(b"damaged")
    assert run(tmp_path, "main.py") == ["3.0", "0"]


def test_code_with_nowhere_to_be_cached_still_runs(tmp_path):
    (tmp_path / "helper.py").write_text(HELPER.format(2))
    assert run(tmp_path, "-c", SCRIPT) == ["2.0", "0"]
