"""An island's diesel and emissions fall with storage: the same PV and wind, with more and more batteries."""

import feederplan

RENEWABLES = {"new-pv3": 8, "new-pv13": 5, "wind7": 4}


def main(batteries: tuple[int, ...] = (0, 2, 4, 6)) -> list[tuple[float, float]]:
    print("new MWh  diesel MWh  tonnes  curtailed MWh   cost USD")
    found = []
    for units in batteries:
        builds = RENEWABLES | {"new-battery7": units}
        result = feederplan.evaluate("cigre-island", [{"year": 1, "asset": a, "units": n} for a, n in builds.items()])
        year = {name: values[0] for name, values in result.tables["years"].items()}
        diesel = year["generated_mwh"] - year["renewable_mwh"]
        tonnes = year["emitted_kg"] / 1000
        print(f"{units:7}  {diesel:10,.0f}  {tonnes:6,.0f}  {year['curtailed_mwh']:13,.0f}  {result.total_cost:9,.0f}")
        found.append((diesel, tonnes))
    return found


if __name__ == "__main__":
    main()
