"""`python -m benchmarks [NAME ...]` runs the benchmarks, and fails if one misses its target."""

import sys

from . import (
    app,
    crews,
    daily,
    decisions,
    gallery,
    large,
    meetings,
    records,
    shards,
    simulation,
    solving,
    startup,
    tables,
    totals,
    trust,
    variation,
)

BENCHMARKS = {
    "solvers": solving.against_lp_solvers,
    "million": solving.a_million_arms,
    "ten-million": solving.ten_million_arms,
    "horizon": totals.against_lp_solvers,
    "horizon-scale": totals.many_arms,
    "parts": large.machines_of_parts,
    "parts-discounted": large.under_a_discount,
    "scattered": large.scattered_moves,
    "interior-point": large.against_the_interior_point,
    "wearing": large.many_wearing_assets,
    "whittle": large.whittle_indices,
    "two-workers": shards.two_workers,
    "flat-client": shards.flat_client,
    "beyond-one-worker": shards.beyond_one_worker,
    "factory": solving.arms_from_a_factory,
    "diagnose": solving.diagnosis,
    "steps": simulation.steps,
    "workers": simulation.workers,
    "regret": simulation.regret,
    "decisions": decisions.against_id,
    "policies": decisions.every_policy,
    "gallery": gallery.refinements,
    "shops": crews.small_shops,
    "larger-shops": crews.larger_shops,
    "stalls": crews.stalled,
    "tuned-gallery": crews.against_the_rest,
    "training": crews.training,
    "rules": crews.under_rules,
    "districts": variation.districts,
    "seasons": variation.twelve_seasons,
    "plain": variation.plain_models,
    "long-jobs": meetings.seasonal_long_jobs,
    "commitments": meetings.many_commitments,
    "daily": daily.against_pandas,
    "tables": tables.reading,
    "records": records.fitting,
    "bands": trust.bands,
    "gains": trust.gains,
    "noise": trust.noise,
    "evidence": trust.costs,
    "app": app.what_ifs_and_pages,
    "startup": startup.first_runs,
}

missed = False
for name in sys.argv[1:] or BENCHMARKS:
    for figure in BENCHMARKS[name]():
        targets = {"at least": figure.at_least, "at most": figure.at_most}
        target = "".join(f" ({word} {n:g})" for word, n in targets.items() if n is not None)
        flag = " MISSED" if figure.missed else ""
        print(f"{figure.what}: {figure.value:.3g}{target}{flag}  {figure.detail}", flush=True)
        missed |= figure.missed
sys.exit(missed)
