"""Set-up for the examples in docstrings. It lies outside `src` to stay out of the wheel."""

import matplotlib
import pytest


@pytest.fixture(autouse=True)
def _isolate_docstring_example(request):
    """Run each example in an empty folder, and let it open no window."""
    if not isinstance(request.node, pytest.DoctestItem):
        yield
        return
    from matplotlib import pyplot

    matplotlib.use("agg")
    request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
    yield
    pyplot.close("all")
