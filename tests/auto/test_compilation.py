import os
from pathlib import Path

import pytest
from numba.core import caching

from parsolve.runtime import compilation
from tests.commands import run_python

PROGRAM = """
from parsolve.runtime.compilation import kernel
from parsolve.parallel.team import Team

@kernel
def double(value):
    return 2 * value

values, rank = [1, 1.5, 2j], Team.world().rank
for value in values[rank:] + values[:rank]:
    assert double(value) == 2 * value
print("hits", sum(double.stats.cache_hits.values()), flush=True)
"""


@pytest.fixture
def env(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    paths = [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH", "")]
    return {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": os.pathsep.join(paths)}


def test_cache_serves_ranks_that_start_at_once_and_is_repaired_after_damage(tmp_path, env):
    cold = run_python(tmp_path / "program.py", ranks=3, env=env)
    assert cold.returncode == 0, cold.stderr
    assert "hits 3" in run_python(tmp_path / "program.py", env=env).stdout

    for index in tmp_path.rglob("*.nbi"):
        index.write_bytes(index.read_bytes()[:20])
    damaged = run_python(tmp_path / "program.py", env=env)
    assert (damaged.returncode, damaged.stdout.strip()) == (0, "hits 0")
    assert "hits 3" in run_python(tmp_path / "program.py", env=env).stdout


def test_two_kinds_of_processor_share_no_file(tmp_path, env):
    run_python(tmp_path / "program.py", env=env)
    native = {path: path.read_bytes() for path in tmp_path.rglob("*.nb?")}
    assert "hits 0" in run_python(tmp_path / "program.py", env=env | {"NUMBA_CPU_NAME": "generic"}).stdout
    assert native and all(path.read_bytes() == content for path, content in native.items())
    assert len(list(tmp_path.rglob("*.nb?"))) == 2 * len(native)


def halve(value):
    return value / 2


def test_code_that_a_race_has_filed_under_other_types_is_not_run(tmp_path, monkeypatch):
    monkeypatch.setattr(compilation, "_cache_folder", lambda: tmp_path)
    first = compilation.kernel(halve)
    assert (first(3), first(1.5)) == (1.5, 0.75)
    for_integers, for_floats = sorted(tmp_path.rglob("*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    assert compilation.kernel(halve)(1.5) == 0.75


def test_kernels_are_compiled_plainly_if_numbas_cache_has_changed(tmp_path, monkeypatch):
    monkeypatch.setattr(compilation, "_cache_folder", lambda: tmp_path)
    monkeypatch.delattr(caching.Cache, "flush")
    monkeypatch.delattr(caching._Cache, "flush")
    before = compilation.compile_seconds()
    assert compilation.kernel(halve)(3) == 1.5
    assert compilation.compile_seconds() > before and list(tmp_path.rglob("*.nbi")) == []
