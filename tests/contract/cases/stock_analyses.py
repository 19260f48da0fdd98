import ecojax as ej
from tests.contract.cases.production import production


def fitted():
    return {"fit": ej.fit(ej.fisheries.production(**production()))}


CASES = {f"fisheries.{name}": fitted for name in ("forecast", "residuals", "retrospective")}
