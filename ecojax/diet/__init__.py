"""What animals eat: whole food webs from stable isotopes, and preference from paired trials."""

from ecojax.diet.choices.comparisons import compare_foods
from ecojax.diet.choices.constructor import preference
from ecojax.diet.choices.expectation import expected_diet
from ecojax.diet.webs.constructor import isoweb
from ecojax.diet.webs.evidence import compare_webs
from ecojax.diet.webs.niche import niche_web

__all__ = ["compare_foods", "compare_webs", "expected_diet", "isoweb", "niche_web", "preference"]
