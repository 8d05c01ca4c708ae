import pytest

from volsmith.simulation.series import simulate_series
from volsmith.simulation.universe import simulate_universe


@pytest.fixture(scope="session")
def names():
    return [market.chain for market in simulate_universe(4)]


@pytest.fixture(scope="session")
def series():
    return [market.chain for market in simulate_series(4, stock=True, expiries=4, strikes=12)]


@pytest.fixture(scope="session")
def contents():
    """A run's surfaces and its summary, as bytes by path."""

    def contents(folder):
        paths = [*folder.rglob("*.pb"), folder / "summary.csv"]
        return {str(path.relative_to(folder)): path.read_bytes() for path in paths}

    return contents


@pytest.fixture(scope="session")
def write_quotes():
    def write_quotes(path, *chains):
        lines = ["underlying,as_of,expiry,type,strike,bid,ask"]
        for chain in chains:
            head = f"{chain.underlying},{chain.as_of.isoformat()}"
            columns = chain.settlement, chain.is_call, chain.strike, chain.bid, chain.ask
            for when, is_call, strike, bid, ask in zip(*columns, strict=True):
                lines.append(f"{head},{str(when)[:10]},{'PC'[int(is_call)]},{strike},{bid},{ask}")
        path.parent.mkdir(exist_ok=True)
        path.write_text("\n".join(lines))
        return path

    return write_quotes
