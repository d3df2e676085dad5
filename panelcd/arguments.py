"""Checks of the arguments that users pass."""

from __future__ import annotations

import functools
import inspect
import numbers
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, TypeVar, cast

import numpy as np

from panelcd.display.wording import listing, show, suggestion
from panelcd.errors import PanelDataError, one_call

_Function = TypeVar("_Function", bound=Callable[..., Any])
MOST_DRAWS = 1_000_000
_OUR_KEYWORDS = {
    **dict.fromkeys(("seed", "random_state"), "rng"),
    **dict.fromkeys(("n_resamples", "nboot", "n_boot", "replications", "B"), "reps"),
    **dict.fromkeys(("w", "W"), "weights"),
    "test": "method",
    "model": "estimator",
    **dict.fromkeys(("pca", "factors", "rank", "r"), "n_factors"),
    "jackknife": "bias_correction",
    "cr_lags": "cce_lags",
    "vcov": "cov_type",
    **dict.fromkeys(("cluster", "clusters"), "groups"),
    **dict.fromkeys(("maxlags", "lag", "lags"), "bandwidth"),
    "type": "trend",
}
_COV_KWDS = {
    **{name: name for name in ("groups", "bandwidth")},
    **dict.fromkeys(("maxlags", "nlags"), "bandwidth"),
    "use_correction": "small_sample",
}


class UnknownKeyword(PanelDataError, TypeError):
    """A keyword from another tool."""


def _without_cov_kwds(function: str, args: Sequence[Any], given: Mapping[str, Any]) -> str:
    """Write statsmodels' call as ours."""
    inner = given["cov_kwds"] if isinstance(given["cov_kwds"], Mapping) else {}
    options = {name: value for name, value in given.items() if name != "cov_kwds"}
    options |= {_COV_KWDS[name]: value for name, value in inner.items() if name in _COV_KWDS}

    def written(value: Any) -> str:
        value = getattr(value, "name", value)  # a column is written by its name
        if isinstance(value, str):
            return f'"{value}"'
        return str(value) if isinstance(value, numbers.Real) else "..."

    parts = [*map(written, args), *(f"{name}={written(v)}" for name, v in options.items())]
    return (
        f"{function}() has no cov_kwds=. The options are keywords of their own: write "
        f"{function}({', '.join(parts)})."
    )


def naming_our_keywords(function: _Function) -> _Function:
    """Answer a keyword from another tool with the name that it has here, and warn once a cause."""
    own = inspect.signature(function).parameters
    foreign = {
        name: ours for name, ours in _OUR_KEYWORDS.items() if ours in own and name not in own
    }

    @functools.wraps(function)
    def checked(*args: Any, **kwargs: Any) -> Any:
        if "cov_kwds" in kwargs and "bandwidth" in own:
            raise UnknownKeyword(_without_cov_kwds(function.__name__, args[1:], kwargs))
        for name in foreign.keys() & kwargs.keys():
            raise UnknownKeyword(f"{function.__name__}() has no {name}=. Use {foreign[name]}=.")
        with one_call():
            return function(*args, **kwargs)

    return cast(_Function, checked)


def check_choice(
    argument: str, value: Any, valid: Collection[Any], elsewhere: Mapping[str, str] | None = None
) -> None:
    """Refuse a value that is not a valid name. `elsewhere` maps other tools' names to ours."""
    if isinstance(value, str | None) and value in valid:
        return
    ours = (elsewhere or {}).get(str(value).casefold())
    hint = f" Here that is {ours}." if ours else suggestion(value, valid)
    raise PanelDataError(
        f"Unknown {argument} {show(value)}.{hint} Valid choices are {listing(valid, len(valid))}."
    )


def check_integer(argument: str, value: Any, minimum: int) -> int:
    """Refuse anything but a whole number of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise PanelDataError(
            f"{argument} must be a whole number of at least {minimum}, not {show(value)}."
        )
    return int(value)


def check_draws(argument: str, value: Any, minimum: int = 1) -> int:
    """Refuse a number of draws that is too small, or above the limit."""
    if check_integer(argument, value, minimum) > MOST_DRAWS:
        raise PanelDataError(
            f"{argument} may be at most {MOST_DRAWS:,}, not {value:,}. Give fewer."
        )
    return int(value)


def check_flag(argument: str, value: Any) -> bool:
    """Refuse anything but True and False."""
    if not isinstance(value, bool | np.bool_):
        raise PanelDataError(f"{argument} must be True or False, not {show(value)}.")
    return bool(value)


def check_between(argument: str, value: Any, low: float, high: float) -> float:
    """Refuse anything but a number strictly between `low` and `high`."""
    if not isinstance(value, numbers.Real) or not low < float(value) < high:
        raise PanelDataError(f"{argument} must lie between {low} and {high}, not {show(value)}.")
    return float(value)


def check_rng(rng: Any) -> np.random.Generator:
    """Turn the user's rng into a generator."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise PanelDataError(
            f"rng must be None, a non-negative integer or a numpy Generator, not {show(rng)}."
        ) from error
