"""mortlib's error and warning, and the checks on arguments that raise them."""

import numbers
import os
import warnings
from collections.abc import Collection, Iterable
from inspect import currentframe
from pathlib import Path
from typing import Any

_PACKAGE = str(Path(__file__).parent.parent) + os.sep


class DataError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy.

    Examples
    --------
    >>> ml.load_denmark("men and women")
    Traceback (most recent call last):
    mortlib.data.errors.DataError: sex='men and women' is not known. Use 'female', ...
    """


class DataWarning(UserWarning):
    """Input that can be used, but that deserves a second look.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     fit = ml.LeeCarter().fit(ml.load_usa("male"))
    >>> caught[0].category is ml.DataWarning
    True
    """


def warn(message: str) -> None:
    """Give a DataWarning that points at the user's line, however deep the call is."""
    frame, level = currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DataWarning, stacklevel=level)


def listing(items: Iterable[Any], most: int = 5) -> str:
    """The first few items, and a count of the rest."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def counted(n: int, noun: str) -> str:
    return f"{n} {noun}" + "s" * int(n != 1)


def spans(values: Iterable[int]) -> str:
    """Whole numbers as runs, such as ``1914-1918, 1940``."""
    runs: list[list[int]] = []
    for value in sorted(set(values)):
        if runs and value == runs[-1][1] + 1:
            runs[-1][1] = value
        else:
            runs.append([value, value])
    return listing((f"{a}-{b}" if b > a else a for a, b in runs), most=12) or "none"


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        raise DataError(
            f"{name}={value!r} is not known. Use {', '.join(repr(c) for c in choices)}."
        )


def whole(name: str, value: Any, least: int = 0) -> int:
    """The value as an int, if it is a whole number of at least `least`."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and float(value).is_integer() and value >= least):
        raise DataError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def whole_numbers(name: str, values: Any) -> list[int]:
    """One whole number, several or None, as a list."""
    if values is None:
        return []
    several = isinstance(values, Iterable) and not isinstance(values, str)
    return [whole(name, value) for value in (values if several else [values])]


def between(name: str, value: Any, low: float, high: float) -> float:
    """The value as a float, if it lies strictly between two bounds."""
    if not (isinstance(value, numbers.Real) and low < float(value) < high):
        raise DataError(f"{name} must be a number between {low:g} and {high:g}, not {value!r}.")
    return float(value)


def check_memory(n_values: float, what: str) -> None:
    """Refuse, before allocating it, an array that would not fit in an ordinary machine."""
    limit = float(os.environ.get("MORTLIB_MAX_GB", 4))
    if (size := 8 * n_values / 1e9) > limit:
        raise DataError(
            f"{what} would take {size:,.1f} GB of memory, and the limit is {limit:g} GB. Ask for "
            "a smaller n, fewer ages or fewer years, or raise the variable MORTLIB_MAX_GB."
        )
