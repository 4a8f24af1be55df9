"""`ndar demo`."""

import ndar_bayes as ndar


def demo() -> None:
    """Run the main job on ECB exchange rates: select, fit, cross-check, sample and compare."""
    rates = ndar.datasets.ecb()
    print(rates, end="\n\n")
    selection = ndar.select_order(rates.data, rates.network)
    print(selection, end="\n\n")
    model = ndar.NDAR(rates.data, rates.network, *selection.order)
    print(model.fit(), model.cross_check(), model.sample(random_seed=1), sep="\n\n", end="\n\n")
    orders = dict.fromkeys([selection.order, (1, 1), (1, 3), (0, 3)])
    print(ndar.compare_orders(rates.data, rates.network, orders, random_seed=1))
