import errno
import os

import pytest

from hhlib.app.report.publishing import staging_area
from hhlib.support.errors import InputError


def test_a_place_for_fits_that_cannot_be_written_is_found_at_once(tmp_path):
    (tmp_path / "fits").write_text("a file, not a folder")
    with pytest.raises(InputError, match="another --output"), staging_area(tmp_path, ["a"]):
        pytest.fail("The run began.")


def test_a_disk_that_fills_gives_a_message_and_leaves_nothing(tmp_path):
    with pytest.raises(InputError, match="No space left"), staging_area(tmp_path, ["a"]):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    assert not (tmp_path / ".hhlib-staging").exists()


def test_leftovers_are_cleared_but_not_those_of_a_run_that_is_going(tmp_path):
    name = f".{'0' * 8}-1-{'0' * 32}.partial"
    left = [tmp_path / name, tmp_path / "fits" / name, tmp_path / ".hhlib-staging" / "old" / "x"]
    for file in left:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.touch()
        os.utime(file, (0, 0))
    with staging_area(tmp_path, ["a"]) as staging:
        assert not any(file.exists() for file in left)
        with pytest.raises(InputError, match="Another run"), staging_area(tmp_path, ["b"]):
            pytest.fail("The second run began.")
        assert (staging / "a").is_dir()
