"""Growth from otoliths: one cohort in length, and the rings that its fish would show."""
