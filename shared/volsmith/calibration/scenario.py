"""A fit under a scenario. The quotes and the certificate belonged to the market before it."""

from dataclasses import replace

from volsmith.analytics.scenarios import Scenario, shifted
from volsmith.calibration.result import Calibration
from volsmith.calibration.scoring import Listed, no_quotes, score
from volsmith.market.time import years_between


def under_scenario(calibration: Calibration, scenario: Scenario) -> Calibration:
    surface, before = shifted(calibration.surface, scenario), calibration.diagnostics
    listed = [
        Listed(each.settlement, years, each.roots, each.reason)
        for each in before.expiries
        if (years := years_between(surface.as_of, each.settlement)) > 0
    ]
    diagnostics = replace(
        before,
        certified=False,
        in_the_money_scored=0,
        in_the_money_inside=0,
        expiries=score(no_quotes(), surface, listed).expiries,
        forwards=replace(before.forwards, as_of=surface.as_of, curve=surface.curve, expiries=()),
        quotes=None,
        assumptions=(f"This is a scenario: {scenario}.", *before.assumptions),
    )
    return replace(calibration, surface=surface, diagnostics=diagnostics)
