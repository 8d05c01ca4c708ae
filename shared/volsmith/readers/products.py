"""What an underlying's name says of its options: exchange, exercise style and settlement time."""

import re
from dataclasses import dataclass
from datetime import date, time, timedelta
from typing import Literal

from volsmith.market.chain import UnderlyingKind

_FRIDAY = 4


@dataclass(frozen=True, slots=True)
class Product:
    """The listed options on one underlying.

    `early` says which expiries settle before the close: at `early_time`, or else at the open.
    `closing_roots` settle at the close regardless. `overnight` options also trade before dawn.
    """

    name: str
    exchange: str = "XNYS"
    kind: UnderlyingKind = "index"
    is_american: bool = False
    early: Literal["none", "monthly", "fridays", "all"] = "none"
    early_time: time | None = None
    closing_roots: tuple[str, ...] = ()
    aliases: tuple[str, ...] = ()
    overnight: bool = False
    multiplier: float = 100.0

    def settles_early(self, root: str, expiry: date) -> bool:
        if self.early == "monthly":
            return root not in self.closing_roots and is_monthly(expiry)
        return self.early == "all" or (self.early == "fridays" and expiry.weekday() == _FRIDAY)


_LISTED = (
    Product(
        "SPX",
        early="monthly",
        closing_roots=("SPXW", "SPXPM", "SPXQ"),
        aliases=("GSPC", "SP500", "108105"),  # The last is its number at OptionMetrics.
        overnight=True,
    ),
    Product("NDX", early="monthly", closing_roots=("NDXP",)),
    Product("RUT", early="monthly", closing_roots=("RUTW", "RUTQ")),
    Product("DJX", early="monthly", closing_roots=("DJXW",)),
    *(Product(name, early="monthly") for name in ("MNX", "RUI", "SOX", "XAU", "HGX", "OSX")),
    Product("XSP", overnight=True),
    *(Product(name) for name in ("XEO", "XND", "MRUT", "NQX", "MXEA", "MXEF", "NANOS")),
    Product("OEX", is_american=True),
    Product("VIX", kind="futures", early="all", aliases=("VIXW",), overnight=True),
    Product("NIFTY", "XNSE", aliases=("NIFTY50", "NIFTY 50", "NSEI")),
    Product("BANKNIFTY", "XNSE", aliases=("NIFTY BANK", "NSEBANK")),
    *(Product(name, "XNSE") for name in ("FINNIFTY", "MIDCPNIFTY", "NIFTYNXT50", "SENSEX")),
    Product(
        "N225",
        "XJPX",
        early="fridays",
        aliases=("NK225", "NK225E", "NKY", "NIKKEI", "NIKKEI225", "NIKKEI 225"),
        multiplier=1000,
    ),
    Product("TOPIX", "XJPX", early="fridays", multiplier=10_000),
    *(
        Product(name, "XSHG", "equity", aliases=(code,), multiplier=10_000)
        for name, code in (("50ETF", "510050"), ("300ETF", "510300"), ("500ETF", "510500"))
    ),
    Product("CSI300", "XSHG", aliases=("000300",)),
    *(Product(name, "XHKG", multiplier=50) for name in ("HSI", "HSCEI")),
    Product("KOSPI200", "XKRX", aliases=("KOSPI", "KS200"), multiplier=250_000),
    Product("XJO", "XASX", early="all", aliases=("AXJO",), multiplier=10),
    Product(
        "DAX", "XETR", early="all", early_time=time(13), aliases=("ODAX", "GDAXI"), multiplier=5
    ),
    Product(
        "SX5E",
        "XETR",
        early="all",
        early_time=time(12),
        aliases=("OESX", "STOXX50E", "ESTX50"),
        multiplier=10,
    ),
    Product("OSMI", "XSWX", early="all", aliases=("SSMI",), multiplier=10),
    Product("UKX", "XLON", early="all", early_time=time(10, 15), aliases=("FTSE",), multiplier=10),
    Product("CAC40", "XPAR", early="all", early_time=time(16), aliases=("FCHI",), multiplier=10),
    Product("IBOV", "BVMF", aliases=("BVSP",), multiplier=1),
)
_BY_NAME = {
    name: product
    for product in _LISTED
    for name in (product.name, *product.aliases, *product.closing_roots)
}
_EUROPEAN_STOCK_OPTIONS = ("XNSE", "XSHG", "XJPX", "XKRX")
# Vendors mark an index in their own ways: ^SPX, $SPX.X, _SPX, .SPX, I:SPX, SPX Index.
_INDEX_MARKS = re.compile(r"^(?:[\^$_.]|I:)(.+?)(?:\.X)?$|^(.+) INDEX$")


def is_listed(name: str) -> bool:
    return name.upper() in _BY_NAME


def product_of(name: str, exchange: str | None = None) -> Product:
    """The listed product of that name, or else a stock (an index, if it is marked as one)."""
    name = name.strip().upper()
    marked = _INDEX_MARKS.match(name)
    if marked:
        name = marked[1] or marked[2]
    if name in _BY_NAME:
        return _BY_NAME[name]
    exchange = exchange or "XNYS"
    if marked:
        return Product(name, exchange)
    return Product(name, exchange, "equity", exchange not in _EUROPEAN_STOCK_OPTIONS)


def is_adjusted_root(root: str) -> bool:
    """The OCC adds a digit to the root after a corporate action, and 7 for a mini contract."""
    return re.fullmatch(r"[A-Z]{1,5}\d", root) is not None


def underlying_of_root(root: str) -> str:
    return root[:-1] if is_adjusted_root(root) else root


def third_friday(year: int, month: int) -> date:
    fifteenth = date(year, month, 15)
    return fifteenth + timedelta(days=(_FRIDAY - fifteenth.weekday()) % 7)


def is_monthly(expiry: date) -> bool:
    return expiry == third_friday(expiry.year, expiry.month)
