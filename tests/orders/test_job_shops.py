"""Shops whose machines each do many steps, with lumpy orders and breakdowns."""

import pytest

from tests.simulation.rig import DAY, simulation_of
from tests.support.random_orders import job_shop

BREAKDOWNS = ", ".join(f'{{ machine = "M{number}", mtbf = "200 h", mttr = "4 h" }}' for number in range(3))


def figures(seed, load):
    """The share of orders on time, the stock in days' orders, and the highest share of changeovers."""
    cell, book = job_shop(seed, load)
    summary = simulation_of(
        cell, 140 * DAY, f"breakdowns = [{BREAKDOWNS}]", seed=seed, book=book, lumps=True
    ).run()
    orders, a_day = summary["orders"], sum(order.quantity for order in book.orders) / 119
    return (
        1 - orders["late"] / orders["due"],
        (summary["wip_mean"] + orders["finished_stock_mean"]) / a_day,
        max(machine["changeover_s"] for machine in summary["machines"].values()) / summary["measured_s"],
    )


@pytest.mark.parametrize("seed", range(2))
def test_at_65_percent_load_orders_are_on_time_with_little_stock_and_few_changeovers(seed):
    on_time, stock_days, changeovers = figures(seed, 0.65)
    assert on_time >= 0.95 and stock_days <= 12 and changeovers <= 0.18
