"""The command line: its commands, messages and progress."""

import os
import pty
import subprocess
import sys

import fe_fish

QUICK = ["--set", "domain.resolution=6 degree", "--set", "time.months=1"]


def test_a_bundled_case_can_be_listed_copied_meshed_and_run(command, tmp_path):
    assert {"box-basin", "box-basin-adapted", "indian-ocean"} <= {
        line.split()[0] for line in command("cases").stdout.splitlines()
    }
    command("init", "box-basin", tmp_path / "mine")
    assert "--force" in command("init", "box-basin", tmp_path / "mine", fails=True).stderr
    command("mesh", tmp_path / "mine/case.toml", "--out", tmp_path / "mesh", *QUICK, ranks=2)
    assert (tmp_path / "mesh/mesh.png").read_bytes().startswith(b"\x89PNG")
    own = ["--set", 'domain={mesh="../mesh/prisms.msh"}']
    log = command("run", tmp_path / "mine/case.toml", "--out", tmp_path / "out", *QUICK, *own).stdout
    assert "1/1 2000-01" in log
    assert "\x1b" not in log
    assert fe_fish.open_result(tmp_path / "out").summary["seconds"]["solve"] > 0


def test_the_mesh_command_prints_the_warnings_about_a_case(command, tmp_path):
    log = command("mesh", "box-basin", "--out", tmp_path, *QUICK, "--set", "laws.parameters.idle=1").stdout
    assert "warning: laws.parameters.idle has no effect" in log


def test_bad_input_gets_a_one_line_error(command, tmp_path):
    done = command("run", "indian-oceon", "--out", tmp_path, fails=True)
    assert done.stderr.count("\n") == 1
    assert "Did you mean 'indian-ocean'?" in done.stderr


def test_a_terminal_shows_a_progress_bar(tmp_path):
    screen, terminal = pty.openpty()
    arguments = [sys.executable, "-m", "fe_fish", "run", "box-basin", "--out", tmp_path, *QUICK]
    with subprocess.Popen(arguments, stdout=terminal, env=os.environ | {"TERM": "xterm", "PYTHONUTF8": "1"}):
        shown = b""
        while b"Report" not in shown:
            shown += os.read(screen, 4096)
    assert "━" in shown.decode()
    assert "1/1" in shown.decode()
