"""Tests for cross-sectional dependence in panel regressions, and errors that allow for it."""

from panelcd import _stored, simulation
from panelcd.adapters import from_results
from panelcd.adapters.bare import from_residuals
from panelcd.categorical.dependence import categorical_test
from panelcd.categorical.hit_rate import pt_test
from panelcd.categorical.null_distribution import categorical_critical_values
from panelcd.categorical.panel import categorical_pairs
from panelcd.categorical.regression import binary_regression_test
from panelcd.categorical.result import CategoricalResult
from panelcd.categorical.synchrony import SynchronyResult, synchrony_test
from panelcd.checks.concerns import Cause, Concern, Remedy
from panelcd.config import options
from panelcd.diagnosis.report import Diagnosis
from panelcd.display.frames import NotedFrame
from panelcd.errors import PanelDataError, PanelWarning
from panelcd.inference.comparison import IntervalComparison
from panelcd.inference.intervals import Intervals
from panelcd.model import PanelRegression
from panelcd.residuals import PanelResiduals
from panelcd.results import PanelRegressionResults
from panelcd.stats.defactored import DefactoredResult
from panelcd.stats.dependence.result import DependenceResult
from panelcd.stats.exponent import ExponentResult
from panelcd.stats.factors.result import FactorResult
from panelcd.stats.pairs.result import PairsResult
from panelcd.stats.result import BootstrapResult, TestResult
from panelcd.stats.slopes import SlopeResult
from panelcd.stats.spacings.result import SpacingsResult
from panelcd.stats.unit_root import CipsResult
from panelcd.tables.dependence import DependenceTable
from panelcd.tables.regression import RegressionTable
from panelcd.tables.summary import SummaryTable, summary_table
from panelcd.tables.unit_roots import UnitRootTable
from panelcd.tabulate import cips_test, dependence_table, regression_table, unit_root_table

__version__ = "0.7.0"
_stored.register_old_modules()

__all__ = [
    "BootstrapResult",
    "CategoricalResult",
    "Cause",
    "CipsResult",
    "Concern",
    "DefactoredResult",
    "DependenceResult",
    "DependenceTable",
    "Diagnosis",
    "ExponentResult",
    "FactorResult",
    "IntervalComparison",
    "Intervals",
    "NotedFrame",
    "PairsResult",
    "PanelDataError",
    "PanelRegression",
    "PanelRegressionResults",
    "PanelResiduals",
    "PanelWarning",
    "RegressionTable",
    "Remedy",
    "SlopeResult",
    "SpacingsResult",
    "SummaryTable",
    "SynchronyResult",
    "TestResult",
    "UnitRootTable",
    "binary_regression_test",
    "categorical_critical_values",
    "categorical_pairs",
    "categorical_test",
    "cips_test",
    "dependence_table",
    "from_residuals",
    "from_results",
    "options",
    "pt_test",
    "regression_table",
    "simulation",
    "summary_table",
    "synchrony_test",
    "unit_root_table",
]
