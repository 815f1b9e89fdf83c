import os
from pathlib import Path

from tests.commands import run_python

PROGRAM = """
from parsolve.compilation import kernel
from parsolve.parallel.team import Team

@kernel
def double(value):
    return 2 * value

values, rank = [1, 1.5, 2j], Team.world().rank
for value in values[rank:] + values[:rank]:
    assert double(value) == 2 * value
print("hits", sum(double.stats.cache_hits.values()), flush=True)
"""


def test_cache_serves_ranks_that_start_at_once_and_is_repaired_after_damage(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    cache = tmp_path / "cache"
    root = str(Path(__file__).parents[2])
    env = {"NUMBA_CACHE_DIR": str(cache), "PYTHONPATH": os.pathsep.join([root, os.environ.get("PYTHONPATH", "")])}

    cold = run_python(tmp_path / "program.py", ranks=3, env=env)
    assert cold.returncode == 0, cold.stderr
    assert "hits 3" in run_python(tmp_path / "program.py", env=env).stdout

    for index in cache.rglob("*.nbi"):
        index.write_bytes(index.read_bytes()[:20])
    damaged = run_python(tmp_path / "program.py", env=env)
    assert (damaged.returncode, damaged.stdout.strip()) == (0, "hits 0")
    assert "hits 3" in run_python(tmp_path / "program.py", env=env).stdout
