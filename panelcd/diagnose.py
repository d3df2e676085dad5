"""The name under which pickles of format 1 know `Diagnosis`."""

from panelcd.diagnosis.report import Diagnosis

__all__ = ["Diagnosis"]
