"""Do whales and fisheries compete? Scenarios after Okamura, Yatsu and Hiramatsu (2003).

The web in data/invented_sea_*.csv is INVENTED. It describes no real sea, and says nothing about
real whales. What it shows is how much the answer depends on the vulnerability that is assumed.
"""

from pathlib import Path

import ecojax as ej

DATA, OUTPUT = Path(__file__).parent / "data", Path("output")
SCENARIOS = {
    "no whaling": {"effort": {"whalers": 0}},
    "whaling doubled": {"effort": {"whalers": 2}},
    "no fishing": {"effort": {"trawlers": 0, "seiners": 0}},
    "fishing doubled": {"effort": {"trawlers": 2, "seiners": 2}},
    "no baleen whales": {"remove": ["baleen whales"]},
}
SHOWN = ["baleen whales", "toothed whales", "cod", "mackerel", "sardine", "squid"]

OUTPUT.mkdir(exist_ok=True)
web = ej.foodweb.ecopath(DATA / "invented_sea_groups.csv", DATA / "invented_sea_diet.csv")
print("An invented sea", web, sep="\n")
web.plot().savefig(OUTPUT / "invented_sea_flows.png")
web.plot("impacts").savefig(OUTPUT / "invented_sea_impacts.png")

for level, vulnerability in {"low": 1.3, "high": 6}.items():
    runs = {
        name: ej.foodweb.ecosim(web, years=50, vulnerability=vulnerability, **changes)
        for name, changes in SCENARIOS.items()
    }
    comparison = ej.foodweb.compare_scenarios(runs)
    print(f"\nVulnerability {vulnerability} ({level})\n{comparison}")
    before = web.table.loc["mackerel", "catch"]
    gain = comparison.catch.loc["mackerel", "no baleen whales"] / before - 1
    print(f"Without baleen whales, the mackerel catch changes by {gain:+.0%}.")
    figure = comparison.plot(SHOWN)
    figure.supxlabel(f"Year (an invented web, vulnerability {vulnerability})")
    figure.savefig(OUTPUT / f"invented_sea_{level}_vulnerability.png")
