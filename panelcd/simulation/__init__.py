"""Data-generating designs, and a runner for size and power studies."""

from panelcd.simulation.general import error_panel
from panelcd.simulation.papers import (
    baltagi_kao_peng_2016,
    godfrey_yamagata_2010,
    ng_2006,
    pesaran_2004,
    pesaran_timmermann_2006,
)
from panelcd.simulation.runner import rejection_rates, simulate

__all__ = [
    "baltagi_kao_peng_2016",
    "error_panel",
    "godfrey_yamagata_2010",
    "ng_2006",
    "pesaran_2004",
    "pesaran_timmermann_2006",
    "rejection_rates",
    "simulate",
]
