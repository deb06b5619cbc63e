import os

import pytest
from commands import run_python

from hhlib import InputError
from hhlib.support.writing import atomic_file, check_writable, clear_partials, private_folder

DIE_WHILE_WRITING = """
import os, sys
from hhlib.support.writing import atomic_file

with atomic_file(sys.argv[1]) as partial:
    partial.write_text("half")
    os._exit(1)
"""


def test_a_check_leaves_nothing_behind(tmp_path):
    (tmp_path / "old").write_text("old")
    for path in (tmp_path, tmp_path / "old", tmp_path / "new" / "fit.nc"):
        check_writable(path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("name", ["file/below", "file/far/below", "long" * 100], ids=len)
def test_a_place_that_cannot_be_written_is_named(tmp_path, name):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=f"Cannot write .*{name}: .* Choose another place"):
        check_writable(tmp_path / name)


def test_the_next_write_clears_what_a_dead_run_left(tmp_path):
    run_python(DIE_WHILE_WRITING, tmp_path / "first")
    assert len(list(tmp_path.glob(".*.partial"))) == 1
    with atomic_file(tmp_path / "second") as partial:
        partial.write_text("whole")
    assert os.listdir(tmp_path) == ["second"]


def test_a_write_that_is_under_way_is_not_cleared(tmp_path):
    with atomic_file(tmp_path / "slow") as partial:
        partial.write_text("whole")
        os.utime(partial, (0, 0))
        clear_partials(tmp_path)
    assert (tmp_path / "slow").read_text() == "whole"


def test_a_file_from_another_machine_goes_only_when_old(tmp_path):
    leftover = tmp_path / f".00000000-999999999-{'a' * 32}.partial"
    users_own = tmp_path / ".notes.partial"
    leftover.touch()
    users_own.touch()
    clear_partials(tmp_path)
    assert leftover.exists()
    for path in (leftover, users_own):
        os.utime(path, (0, 0))
    clear_partials(tmp_path)
    assert list(tmp_path.iterdir()) == [users_own]


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o400])
def test_a_rewritten_file_is_never_more_open_than_it_was(tmp_path, mode):
    file = tmp_path / "a.csv"
    file.write_text("old")
    file.chmod(mode)
    with atomic_file(file) as partial:
        assert not partial.stat().st_mode & 0o077 & ~mode
        partial.write_text("new")
    assert file.read_text() == "new"
    assert not file.stat().st_mode & 0o777 & ~mode


def test_a_private_folder_that_is_in_use_is_not_cleared_by_another_run():
    with private_folder() as first:
        (first / "fit.nc").touch()
        with private_folder() as second:
            assert (first / "fit.nc").exists()
            assert second.parent.stat().st_mode & 0o077 == 0
    assert not first.parent.exists()
