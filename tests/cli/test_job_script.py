"""cluster/job.slurm without Slurm, and with stand-ins for the programs that it starts."""

import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[2] / "cluster/job.slurm"
LAUNCHER = """\
import signal, sys
print(*map(int, signal.pthread_sigmask(signal.SIG_BLOCK, [])), *sys.argv[1:], sep="|")
"""


@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
def test_the_launcher_starts_with_sigterm_blocked_without_needing_coreutils(tmp_path):
    (tmp_path / "python3").symlink_to(Path(sys.executable).resolve())
    (tmp_path / "launcher.py").write_text(LAUNCHER)
    environment = {"PATH": str(tmp_path), "LAUNCHER": "python3 launcher.py", "WALL_TIME": "1 hour"}
    command = [shutil.which("bash"), SCRIPT, "run", "my case.toml", "out"]
    done = subprocess.run(command, env=environment, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stdout == f"{int(signal.SIGTERM)}|fe-fish|run|my case.toml|--out|out|--resume|--wall-time|1 hour\n"
