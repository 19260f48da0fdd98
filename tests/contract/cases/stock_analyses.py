import ecojax as ej
from tests.contract.cases.production import production

_ANALYSES = ("advice", "checklist", "forecast", "hindcast", "residuals", "retrospective")


def fitted():
    return {"fit": ej.fit(ej.fisheries.production(**production()))}


CASES = {f"fisheries.{name}": fitted for name in _ANALYSES}
