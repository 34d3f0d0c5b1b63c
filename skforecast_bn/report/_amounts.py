"""Amounts of money and lists of assets, as the risk report's sentences write them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from skforecast_bn._utils import choices

MOST_NAMED = 3  # In the verdict. The JSON has all.


@dataclass(frozen=True)
class Money:
    """How amounts are written: with a format, and with their currency if that is known."""

    spec: str
    currency: str | None

    def __call__(self, amount: float) -> str:
        number = format(amount, self.spec)
        if self.currency is None:
            return number
        return f"{number} {self.currency}"

    def signed(self, amount: float) -> str:
        """Write an amount with a plus sign if it is positive."""
        if amount > 0:
            return f"+{self(amount)}"
        return self(amount)

    def lost_or_gained(self, loss: float) -> str:
        """Write a loss as "lost 100", or a negative one as "gained 100"."""
        if loss > 0:
            return f"lost {self(loss)}"
        return f"gained {self(abs(loss))}"

    def title(self, text: str) -> str:
        """Add the currency to the title of a table of amounts."""
        if self.currency is None:
            return text
        return f"{text}, in {self.currency}"


def loss_or_gain(loss: float) -> str:
    """Name a loss by its sign."""
    return "loss" if loss > 0 else "gain"


def first_few(names: Iterable[object]) -> str:
    """List the first few names, for a sentence."""
    return choices(list(names), quoted=False, most=MOST_NAMED)


def percent_change(log_return: Any) -> Any:
    """Turn percent log returns into percent changes of the price."""
    return 100 * np.expm1(log_return / 100)
