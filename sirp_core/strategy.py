"""Provisional driver."""

import numpy as np

from sirp_core.model.extensive import solve_extensive
from sirp_core.recourse.quantities import Pricer, QuantityOptimiser
from sirp_core.search.chain import Chain
from sirp_core.search.problem import make_problem


class Strategy:
    def __init__(self, instance, incumbent, budget, seed, pool, threads):
        self.instance, self.incumbent, self.budget, self.seed = instance, incumbent, budget, seed

    def begin(self, start):
        self.pricer = Pricer(self.instance)
        self.chain = Chain(make_problem(self.instance), np.random.SeedSequence(self.seed))
        self.chain.restart(start)
        self.chain.run(1.0, 0.01)
        self.incumbent.offer(self.pricer.price(self.chain.best()))
        self.quantities = QuantityOptimiser(self.pricer, self.budget)

    def extensive(self, gap):
        result = solve_extensive(self.instance, gap, self.seed, self.budget)
        if result.schedule:
            self.incumbent.offer(self.pricer.price(result.schedule))
        self.incumbent.raise_bound(result.bound)

    def l_shaped(self):
        n = self.instance.site_count
        work = min(0.3 * min(self.budget.time_limit, self.budget.work_limit or 1e9), 0.002 * n * n)
        for k in range(50):
            self.budget.check()
            self.chain.run(100 * 0.03 ** (k / 49) / np.sqrt(n), work / 50)
        self.incumbent.offer(self.quantities.optimise(self.chain.best(), 30)[0])

    def statistics(self):
        return {}
