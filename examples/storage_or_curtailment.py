"""Three ways to reach a renewable share, after Andrychowicz (2020): must-run alone, with storage, with curtailment.

python examples/storage_or_curtailment.py [SHARE ...]
"""

import csv
import sys
import tempfile
from pathlib import Path

import feederplan

POLICIES = ("must-run", "storage", "curtailment")


def study_for(policy: str, share: float) -> feederplan.Study:
    """The bundled case is the policy with storage. The others are made from a copy of it."""
    with tempfile.TemporaryDirectory() as folder:
        feederplan.new(folder, "mv11-storage")
        if policy != "storage":
            Path(folder, "storage.csv").unlink()
        if policy == "curtailment":
            generators = Path(folder, "generators.csv")
            rows = [row | {"curtailable": "true"} for row in csv.DictReader(generators.read_text().splitlines())]
            with generators.open("w", newline="") as file:
                writer = csv.DictWriter(file, list(rows[0]))
                writer.writeheader()
                writer.writerows(rows)
        return feederplan.read_study(folder, settings={"limits.renewable_share": share})


def main(shares: list[float]) -> None:
    print("share  policy       status         cost  lower bound  reached  wind MW  storage MWh")
    for share in shares:
        for policy in POLICIES:
            result = feederplan.solve(study_for(policy, share))
            if result.total_cost is None:
                print(f"{share:5.0%}  {policy:11}  {result.message}")
                continue
            wind, storage = (sum(r["size"] for r in result.plan if r["technology"] == t) for t in ("wind", "storage"))
            print(
                f"{share:5.0%}  {policy:11}  {result.status:9} {result.total_cost:9,.0f}  {result.lower_bound:11,.0f}"
                f"  {result.tables['years']['renewable_share'][0]:7.1%}  {wind:7.2f}  {storage:11.2f}",
                flush=True,
            )


if __name__ == "__main__":
    main([float(share) for share in sys.argv[1:]] or [0.3, 0.4, 0.5])
