"""The figures and the report of the ocean-age model, which are those of any model of age classes."""

from fe_fish.report.life_stages import LIFE_STAGE_FIGURES, life_stages_page

FIGURES = LIFE_STAGE_FIGURES
PAGE = life_stages_page
