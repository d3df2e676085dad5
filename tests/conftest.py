import matplotlib
import pytest
from threadpoolctl import threadpool_limits

from tests import panels

matplotlib.use("Agg")
# The tests run on every core already, and more threads would only wait for each other.
threadpool_limits(1)


@pytest.fixture
def grunfeld():
    return panels.real("grunfeld")


@pytest.fixture(params=["balanced", "ragged"])
def panel(request):
    return panels.make(missing=0.2 * (request.param == "ragged"))
