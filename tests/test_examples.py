import runpy
from pathlib import Path

import pytest


@pytest.fixture
def run(monkeypatch, capsys):
    def run(name, *arguments):
        monkeypatch.setattr("sys.argv", [name, *map(str, arguments)])
        runpy.run_path(str(Path(__file__).parents[1] / "examples" / name), run_name="__main__")
        return capsys.readouterr().out

    return run


def test_detecting_and_scoring(run):
    assert "found 20 of 20 buildings" in run("detect_and_score.py", "out")


def test_checking_a_register(run):
    words = run("check_register.py", "out").split()
    assert (words.count("new"), words.count("removed")) == (12, 2)


def test_grading_damage(run, suburb):
    """With the dates swapped, the six footprints that were built on are razed."""
    lines = run("grade_damage.py", suburb.post, suburb.pre, suburb.footprints).splitlines()
    assert sum("destroyed" in line for line in lines[1:]) >= 6
