"""Tests for cross-sectional dependence in panel regressions, and which of them to trust."""

from panelcd.config import options
from panelcd.errors import PanelDataError, PanelWarning
from panelcd.model import PanelRegression
from panelcd.raw import from_residuals
from panelcd.residuals import PanelResiduals
from panelcd.results import PanelRegressionResults
from panelcd.stats.defactored import DefactoredResult
from panelcd.stats.exponent import ExponentResult
from panelcd.stats.resampled import BootstrapResult
from panelcd.stats.result import TestResult
from panelcd.stats.spacings import SpacingsResult

__version__ = "0.1.0"
