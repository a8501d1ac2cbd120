"""An outer loop of one's own: cutting planes. Run it as `python examples/cutting_plane.py`.

Flows are an equilibrium if drivers would gain nothing by all moving to any other flows. The master
starts without that condition, and each round adds the two flows that break it most plainly.
"""

import pyomo.environ as pyo

import secondbest as sb
from secondbest.models import blocks

problem = sb.load("nine-node", max_toll=20)
drivers = sb.evaluator(problem)

master = blocks.new_model(problem, "master")
blocks.add_flows(master)
blocks.add_tolls(master)
blocks.add_costs(master)
blocks.add_objective(master)
master.cuts = pyo.ConstraintList()

best = drivers(drivers.lower)
allowance = 1e-7 * best.objective
for step in range(1, 101):
    # The best equilibrium so far satisfies every cut, so the solver starts from a feasible point.
    drivers.load_into(master, best.prices)
    relaxed = sb.solve_model(master, "ipopt").objective
    now = drivers(master.price)
    best = min(best, now, key=lambda evaluation: evaluation.objective)
    print(f"{step:3}  master {relaxed:10.4f}  at its tolls {now.objective:10.4f}")
    if relaxed is None or best.objective - relaxed <= 1e-4 * best.objective:
        break
    for flow in (now.flow, drivers.all_or_nothing(master.cost)):
        there = sum(master.cost[a] * amount for a, amount in blocks.by_link(master, flow).items())
        master.cuts.add(master.cost_paid <= there + allowance)

print("prices", dict(zip(drivers.names, best.prices.round(4).tolist(), strict=True)))
print(f"total time {best.total_time:.4f}")
