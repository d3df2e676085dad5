"""Count a test's answer so that its size covers every number that it gave."""

import numpy as np

from panelcd import PanelDataError

# With 59 or 199 draws a resampling test has an exact 5% level.
REPS = 59


def attempt(call, *arguments, **options):
    """Give what a call returns, or None if it refuses."""
    try:
        return call(*arguments, **options)
    except PanelDataError:
        return None


def rejects(result):
    """A refusal is a missing value, so that it counts in no rate of rejection."""
    return np.nan if result is None else result.pvalue <= 0.05


def answer(result, name="size"):
    return {name: rejects(result), "refused": result is None}


def published(name, result):
    """Count a published test's rejections, and then those that came without a concern."""
    rejected = result.pvalue <= 0.05
    return {name: rejected, f"{name}, unwarned": rejected and not result.concerns}
