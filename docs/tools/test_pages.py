import os
import subprocess
import sys
from pathlib import Path

import pytest
from pages import PAGES, blocks


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
)
def test_each_page_runs_as_printed(page, tmp_path):
    command = [sys.executable, Path(__file__).with_name("pages.py"), page]
    subprocess.run(command, cwd=tmp_path, env=os.environ | {"MPLBACKEND": "agg"}, check=True)
