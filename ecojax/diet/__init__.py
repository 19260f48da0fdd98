"""What animals eat: whole food webs from stable isotopes, and preference from paired trials."""

from ecojax.diet.isoweb.constructor import isoweb
from ecojax.diet.isoweb.evidence import compare_webs
from ecojax.diet.niche_web import niche_web
from ecojax.diet.preference.comparisons import compare_foods
from ecojax.diet.preference.constructor import preference
from ecojax.diet.preference.expectation import expected_diet

__all__ = ["compare_foods", "compare_webs", "expected_diet", "isoweb", "niche_web", "preference"]
