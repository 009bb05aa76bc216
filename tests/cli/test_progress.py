"""The estimate of the time left, and the totals that jobs give for it."""

import pytest

import fe_fish
from fe_fish.cli.progress import log_lines
from fe_fish.simulation.run import expected_years
from tests.stocks import BY_AGE, stock


def log_of(capsys, *calls):
    """Return the lines that a log gets for some calls, each of which is the second, the steps done and their total."""
    now = 0.0
    progress = log_lines(lambda: now)
    for second, done, total in calls:
        now = second
        progress("step", done, total)
    return capsys.readouterr().out.splitlines()


def test_the_time_left_leaves_out_preparations_and_the_steps_before_a_resumption(capsys):
    assert log_of(capsys, (100, 51, 60), (105, 52, 60), (120, 55, 60), (121, 60, 60)) == [
        "[   100 s] 51/60 step",
        "[   120 s] 55/60 step (about 25 s left)",
        "[   121 s] 60/60 step",
    ]


def test_a_new_batch_has_its_own_rate_and_a_total_may_change(capsys):
    lines = log_of(capsys, (0, 1, 9), (1, 9, 9), (60, 1, 5), (120, 2, 5), (180, 3, 123), (240, 4, None))
    assert [line.partition("step")[2] for line in lines[2:]] == ["", " (about 3 min left)", " (about 2.0 h left)", ""]


def test_the_years_of_a_search_are_foreseen_from_a_geometric_fall():
    assert expected_years([1.0, 0.1, 0.01], 2e-6, 99) == 7
    assert expected_years([0.1, 0.2], 1e-9, 30) == 30  # an error that rises
    assert expected_years([0.1, 1e-7], 1e-6, 30) == 2


@pytest.mark.parametrize("spin_up", [{"equilibrium": "unfished"}, {"tolerance": 0.01}])
def test_a_runs_totals_exceed_the_steps_done_until_each_part_ends(tmp_path, spin_up):
    calls = []
    case = stock(tmp_path, BY_AGE, {"spin_up": spin_up, "time.months": 2})
    fe_fish.run(case, progress=lambda *call: calls.append(call))
    searching = [call for call in calls if call[0].startswith("seeking")]
    assert [call for call in calls if call[1] >= call[2]] == [*searching[-1:], calls[-1]]


@pytest.mark.slow
def test_a_projection_counts_its_tasks_through_the_whole_job(tmp_path):
    calls = []
    fleet = {"effort": 1, "catchability": "0.5 / year"}
    case = stock(tmp_path, BY_AGE, {"fleets.net": fleet, "projection": {"years": 1, "draws": 0}})
    fe_fish.project(case, progress=lambda *call: calls.append(call))
    assert [done for _, done, _ in calls] == list(range(1, len(calls) + 1))
    assert calls[0][2] == pytest.approx(len(calls), rel=0.3)
