"""Small simulated chains and surfaces, and exact comparison, for the wire and service tests."""

import dataclasses
import functools
from datetime import timedelta

import numpy as np
from hypothesis import strategies as st

import volsmith
from volsmith.api.surface import Surface
from volsmith.simulation.market import simulate, simulate_stock
from volsmith.simulation.series import simulate_series


@functools.cache
def small_chain(underlying="INDEX"):
    return simulate(underlying, expiries=4, strikes=15).chain


@functools.cache
def small_stock_chain(underlying="STOCK"):
    return simulate_stock(underlying, expiries=5, strikes=11, disclose=True).chain


@functools.cache
def small_series(underlying):
    """Four snapshots of a dividend-paying stock, five minutes apart."""
    markets = simulate_series(4, stock=True, expiries=5, strikes=11, disclose=True)
    return [dataclasses.replace(market.chain, underlying=underlying) for market in markets]


@functools.cache
def small_surface():
    return volsmith.fit(small_chain())


@functools.cache
def small_stock_surface():
    return volsmith.fit(small_stock_chain())


def variant(underlying="INDEX", seconds=0):
    """`small_surface` under another name and that much later, without the cost of a fit."""
    calibration = small_surface().calibration
    as_of = calibration.surface.as_of + timedelta(seconds=seconds)
    moved = dataclasses.replace(calibration.surface, underlying=underlying, as_of=as_of)
    return Surface(dataclasses.replace(calibration, surface=moved))


def assert_same(left, right, path=""):
    """Equal to the last bit, all the way down."""
    if dataclasses.is_dataclass(right):
        assert type(left) is type(right), path
        for field in dataclasses.fields(right):
            if field.init:
                name = field.name
                assert_same(getattr(left, name), getattr(right, name), f"{path}.{name}")
    elif isinstance(right, tuple):
        assert len(left) == len(right), path
        for index, pair in enumerate(zip(left, right, strict=True)):
            assert_same(*pair, f"{path}[{index}]")
    elif isinstance(right, np.ndarray | float):
        np.testing.assert_array_equal(left, right, err_msg=path)
    else:
        assert left == right, path


def spoil_number(draw, message, numbers):
    """Changes one of the numbers in a message, at any depth. Drawing None removes it."""
    owner, field = draw(st.sampled_from([*_number_places(message)]))
    number, values = draw(numbers), getattr(owner, field.name)
    if number is None:
        values.pop() if field.is_repeated else owner.ClearField(field.name)
    elif field.is_repeated:
        values[draw(st.integers(0, len(values) - 1))] = number
    else:
        setattr(owner, field.name, number)


def _number_places(message):
    for field, value in message.ListFields():
        items = value if field.is_repeated else [value]
        if field.message_type and not field.message_type.GetOptions().map_entry:
            for item in items:
                yield from _number_places(item)
        elif field.type == field.TYPE_DOUBLE:
            yield message, field
