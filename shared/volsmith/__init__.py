"""Implied forwards, arbitrage-free volatility surfaces and prices from listed option quotes.

The public names are those in `__init__.pyi`. Each loads on first use, so importing is cheap.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
