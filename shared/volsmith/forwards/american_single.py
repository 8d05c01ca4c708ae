"""American options one at a time, for callers that count microseconds."""

import numpy as np

from volsmith.forwards.american import pure_values
from volsmith.forwards.american_book import Accuracy, Book
from volsmith.kernels.black import one_black_price
from volsmith.market.forward_curve import ForwardCurve


class AmericanExpiry:
    """What the options of one expiry share, which costs more to set up than a price does."""

    def __init__(self, curve: ForwardCurve, years: float, accuracy: Accuracy) -> None:
        self._book = book = Book.of(curve, 0.0, years, True, accuracy)
        is_plain = book.model == "full-hybrid" and not book.may_have_one_boundary().item()
        self._lattice = book.lattice() if is_plain and accuracy != "fine" else None
        self._forward, self._zero_strike = (each.item() for each in book.forward_and_strike())
        self._years, self._discount = years, book.discount.item()
        self._spot, self._buffer = book.spot.item(), float(book.paid[-1])

    def price(self, strike: float, pure_vol: float, is_call: bool) -> float:
        """`price_from_pure_vol`, to the bit."""
        pure_strike = strike + self._zero_strike
        if self._lattice is None or pure_strike <= 0:
            book = self._book.with_contract(strike, is_call)
            return float(pure_values(book, np.array([pure_vol]))[0][0])
        years, spot = self._years, self._spot
        black = one_black_price(self._forward, pure_strike, years, pure_vol, is_call)
        exercise = spot - strike if is_call else strike - spot
        return self._lattice.one_value(
            years, is_call, strike, spot, self._buffer, pure_vol, self._discount * black, exercise
        )
