"""The tables of the age-structured model's case file."""
