"""What animals eat: whole food webs from stable isotopes, and preference from paired trials."""

from ecojax.diet.compare_foods import compare_foods
from ecojax.diet.compare_webs import compare_webs
from ecojax.diet.expected_diet import expected_diet
from ecojax.diet.isoweb.constructor import isoweb
from ecojax.diet.niche_web import niche_web
from ecojax.diet.preference.constructor import preference

__all__ = ["compare_foods", "compare_webs", "expected_diet", "isoweb", "niche_web", "preference"]
