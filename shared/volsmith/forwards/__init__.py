"""Quotes to forwards, dividends, borrow and European implied vols."""
