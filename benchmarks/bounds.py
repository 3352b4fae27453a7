"""How far the best known schedules lie above the lower bounds with learning.

Usage: python benchmarks/bounds.py   (needs the set paper in the cache)
"""

from statistics import fmean

import shoptune
from instances.bounds.makespan import best_lower_bound, lower_bound
from instances.catalogue.best_found import best_found
from instances.lookup import load_instances
from solver.criterion import rpd
from studies.file.loading import load_study

for name, shops in [("quickstart", load_study("quickstart").all_instances), ("paper", load_instances("set:paper"))]:
    found = [best_found(shop) or shoptune.solve(shop, "memetic", evaluations=200_000).makespan for shop in shops]
    for bound in (lower_bound, best_lower_bound):
        gaps = [rpd(makespan, bound(shop)) for shop, makespan in zip(shops, found, strict=True)]
        print(f"{name}, {bound.__name__}: {fmean(gaps):.1f}% ({min(gaps):.1f} to {max(gaps):.1f})")
