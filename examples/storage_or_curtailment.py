"""Compares three policies for reaching a renewable share, after Andrychowicz (Energies 13(14), 3746, 2020).

- must-run: generators must feed in all that they can produce, and there is no storage;
- storage: the same, but the plan may build storage;
- curtailment: there is no storage, but generators may be curtailed.

The arguments are the shares to reach, such as 0.35. Without any, it solves nine studies, which takes some minutes.

    python examples/storage_or_curtailment.py [SHARE ...]
"""

import csv
import sys
import tempfile
from pathlib import Path

import feederplan

POLICIES = ("must-run", "storage", "curtailment")
DEFAULT_SHARES = [0.3, 0.4, 0.5]


def study_for(policy: str, share: float) -> feederplan.Study:
    """Copies the bundled study, which has must-run generators and storage, and edits its files to suit the policy."""
    with tempfile.TemporaryDirectory() as folder:
        feederplan.new(folder, "mv11-storage")
        if policy != "storage":
            Path(folder, "storage.csv").unlink()
        if policy == "curtailment":
            allow_curtailment(Path(folder, "generators.csv"))
        return feederplan.read_study(folder, settings={"limits.renewable_share": share})


def allow_curtailment(generators_csv: Path) -> None:
    """Marks every generator in the file as curtailable."""
    with generators_csv.open(newline="") as file:
        generators = list(csv.DictReader(file))
    for generator in generators:
        generator["curtailable"] = "true"
    with generators_csv.open("w", newline="") as file:
        writer = csv.DictWriter(file, fieldnames=list(generators[0]))
        writer.writeheader()
        writer.writerows(generators)


def size_built(result: feederplan.Result, technology: str) -> float:
    """How much of a technology the plan builds: MW of generators, or MWh of storage."""
    return sum(row["size"] for row in result.plan if row["technology"] == technology)


def describe(result: feederplan.Result) -> str:
    """The result's columns of the printed table, or the reason why it has no plan."""
    if result.total_cost is None:
        return result.message
    share_reached = result.tables["years"]["renewable_share"][0]
    columns = [
        f"{result.status:9} {result.total_cost:9,.0f}",
        f"{result.lower_bound:11,.0f}",
        f"{share_reached:7.1%}",
        f"{size_built(result, 'wind'):7.2f}",
        f"{size_built(result, 'storage'):11.2f}",
    ]
    return "  ".join(columns)


def main(shares: list[float]) -> None:
    """Solves the study for each share and policy, and prints each result as soon as it is known."""
    print("share  policy       status         cost  lower bound  reached  wind MW  storage MWh")
    for share in shares:
        for policy in POLICIES:
            result = feederplan.solve(study_for(policy, share))
            print(f"{share:5.0%}  {policy:11}  {describe(result)}", flush=True)


if __name__ == "__main__":
    given_shares = [float(argument) for argument in sys.argv[1:]]
    main(given_shares or DEFAULT_SHARES)
