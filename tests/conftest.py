import matplotlib
import pytest

from tests import panels

matplotlib.use("Agg")


@pytest.fixture
def grunfeld():
    return panels.real("grunfeld")


@pytest.fixture(params=["balanced", "ragged"])
def panel(request):
    return panels.make(missing=0.2 * (request.param == "ragged"))
