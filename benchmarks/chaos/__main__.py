"""python -m benchmarks.chaos: exits 1 if a promise was broken."""

import argparse
import asyncio

from benchmarks.chaos.run import run_chaos
from benchmarks.chaos.unprotected import PROTECTIONS
from benchmarks.harness import print_table

parser = argparse.ArgumentParser(prog="python -m benchmarks.chaos")
parser.add_argument("--seed", type=int, default=1)
parser.add_argument("--transactions", type=int, default=200_000)
parser.add_argument("--faults", type=int, default=4_000)
parser.add_argument("--without", choices=PROTECTIONS, help="switch this protection off")
arguments = parser.parse_args()

report = asyncio.run(
    run_chaos(arguments.seed, arguments.transactions, arguments.faults, without=arguments.without)
)
rows = [
    ["transactions", f"{report.transactions:,} in {report.seconds:.0f} s"],
    ["faults", f"{report.faults.total():,} of {len(report.faults)} kinds"],
    ["values checked", f"{report.values:,}"],
    ["wrong values", str(len(report.wrong_values))],
    ["writes carried out", f"{report.writes:,}"],
    ["unmeant, late or repeated writes", str(len(report.unmeant_writes))],
    ["samples lost, apart from kills", str(report.lost_samples)],
    ["longest loss at a kill -9", f"{report.longest_loss:.2f} s"],
    ["internal errors", str(report.internal_errors)],
]
has_grown = False
for name, samples, allowed in zip(
    ("resident MiB", "tasks", "file descriptors"), zip(*report.usage, strict=True), (2, 5, 2), strict=False
):
    # The least of each half: commands in hand and a backlog come and go, but a leak lifts the floor.
    early, late = min(samples[: len(samples) // 2 + 1]), min(samples[len(samples) // 2 :])
    rows.append([f"{name}, earlier and later", f"{early:.3g}, {late:.3g}"])
    has_grown |= late - early > allowed
print_table(f"Chaos, seed {arguments.seed}", ["", "measured"], rows)
print("\n" + ", ".join(f"{kind} {number}" for kind, number in sorted(report.faults.items())))
print(*report.wrong_values[:5], *report.unmeant_writes[:5], sep="\n")
broken = report.wrong_values or report.unmeant_writes or report.lost_samples or report.internal_errors
raise SystemExit(1 if broken or has_grown or report.longest_loss > 1 else 0)
