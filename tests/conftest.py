import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def real_data():
    """The folder of public study files."""
    folder = os.environ.get("HHLIB_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs the public data: set HHLIB_DATA to the folder that holds it")
    return Path(folder)
