"""What planning for scenarios saves, and what transshipment does."""

from dataclasses import dataclass, replace
from functools import partial
from threading import Event

from sirp_core import evaluate, solve
from sirp_core.model.instance import Instance
from sirp_core.model.plan import Plan
from sirp_core.planning.backtest.outlooks import certain


@dataclass(frozen=True)
class Saving:
    amount: float
    proven: bool
    """Both plans behind it are optimal. Otherwise it is an estimate, and may even be negative."""


@dataclass(frozen=True)
class PlanningValue:
    stochastic_solution: Saving | None
    """Against the plan made for the mean demand."""
    transshipment: Saving | None
    """Against the best plan with no transshipment."""
    warnings: tuple[str, ...] = ()

    def metrics(self) -> dict[str, float]:
        figures: dict[str, float] = {}
        for name, saving in (("stochastic_solution", self.stochastic_solution), ("transshipment", self.transshipment)):
            if saving:
                figures |= {f"value_of_{name}": saving.amount, f"value_of_{name}_proven": float(saving.proven)}
        return figures


def value_of_planning(
    instance: Instance,
    plan: Plan,
    *,
    time_limit: float,
    seed: int = 0,
    threads: int | None = None,
    stop: Event | None = None,
) -> PlanningValue:
    """Solve two variants of `instance`, for `time_limit` each, and compare them with `plan` on its own scenarios."""
    if plan.objective is None:
        return PlanningValue(None, None)
    solve_variant = partial(solve, time_limit=time_limit, seed=seed, threads=threads, stop=stop)
    proven = plan.status == "optimal"
    stochastic = transshipment = None
    warnings = []

    # Started from `plan`, this one would inherit its caution.
    naive = solve_variant(replace(instance, scenarios=certain(instance.scenarios.mean)))
    if naive.objective is None:
        warnings.append("the stochastic solution has no value to report: no plan for the mean demand was found")
    elif (costs := evaluate(instance, naive.routes).costs) is None:
        warnings.append(
            "the stochastic solution's value has no limit: the plan for the mean demand fails in a scenario"
        )
    else:
        stochastic = Saving(costs.total - plan.objective, proven and naive.status == "optimal")

    if instance.transshipment is None:
        return PlanningValue(stochastic, Saving(0.0, proven=True), tuple(warnings))
    alone = solve_variant(replace(instance, transshipment=None), start=plan.routes)
    if alone.objective is None:
        verdict = "exists" if alone.status == "infeasible" else "was found"
        warnings.append(f"transshipment has no value to report: without it no plan {verdict}")
    else:
        transshipment = Saving(alone.objective - plan.objective, proven and alone.status == "optimal")
    return PlanningValue(stochastic, transshipment, tuple(warnings))
