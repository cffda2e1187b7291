"""Numbers as a report prints them."""

import math

_LARGE = 1e7


def number(value: float, digits: int) -> str:
    """Fixed decimals, or an exponent if it is very large; nothing for NaN."""
    if math.isnan(value):
        return ""
    if abs(value) >= _LARGE:
        return significant(value, digits + 1)
    text = f"{value:.{digits}f}"
    return text.removeprefix("-") if float(text) == 0 else text


def significant(value: float, digits: int) -> str:
    text = f"{value:#.{max(digits, 1)}g}"
    return text.replace(".e", "e").removesuffix(".")


def magnitude(value: float, digits: int) -> str:
    """As `number`, but with significant digits where the decimals would show one or none."""
    is_small = 0 < abs(value) < min(10.0 ** (1 - digits), 1)
    return significant(value, digits) if is_small else number(value, digits)


def p_value(value: float, digits: int) -> str:
    digits = max(digits, 2)
    least = 10.0**-digits
    return f"<{least:.{digits}f}" if value < least else number(value, digits)


def value_label(value: float) -> str:
    """For a plot: two decimals, unless they would make a zero of it or crowd it."""
    if math.isnan(value):
        return "NaN"
    is_plain = value == 0 or 0.01 <= abs(value) < 100
    return number(value, 2) if is_plain else significant(value, 2 if abs(value) < 1 else 3)
