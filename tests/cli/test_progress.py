import os
import pty
import subprocess
import sys
from contextlib import suppress

import pytest

from parsolve.cli import progress
from parsolve.runtime.hooks import Progress
from tests.commands import launcher, run_parsolve


def test_log_lines_thin_out(monkeypatch, capsys):
    display = progress.ProgressDisplay(shown=True)
    for second in range(100):
        monkeypatch.setattr(progress.time, "monotonic", lambda now=second: now)
        display.update(Progress(second, second, 1.0, 1.0), None)
    assert [int(line.split()[1]) for line in capsys.readouterr().out.splitlines()] == [0, 1, 3, 7, 15, 31, 61, 91]


def test_a_log_of_several_ranks_is_plain(folder):
    printed = run_parsolve("solve", "feasible.toml", ranks=2, env={"TERM": "xterm"}).stdout
    assert printed.count("feasible:") == 1 and printed.startswith("iteration") and "\x1b" not in printed


@pytest.mark.skipif(sys.platform != "linux", reason="the launcher's terminal is found through /proc")
def test_a_terminal_gets_the_live_display_through_the_launcher(folder):
    screen, terminal = pty.openpty()
    command = [*launcher(2), sys.executable, "-m", "parsolve", "solve", "feasible.toml"]
    subprocess.run(command, stdout=terminal, stdin=subprocess.DEVNULL, env={**os.environ, "TERM": "xterm"}, timeout=120)
    os.close(terminal)
    shown = b""
    with suppress(OSError):  # how Linux ends a terminal's output
        while piece := os.read(screen, 4096):
            shown += piece
    os.close(screen)
    assert b"\r\x1b[Kiteration" in shown
