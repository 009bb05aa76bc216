"""The case file of a small age-size stock in two regions, whose fish are all mature and weigh 1 kg."""

REGIONAL = """
model = "age-size"
regions = ["north", "south"]
size = { range = ["20 cm", "100 cm"], cells = 4 }
age = { max = "9 year" }
time = { months = 12, step = "1 month" }

[parameters]
growth = "10 cm / year"
dispersion = "50 cm^2 / year"
natural_mortality = "1.5 / year"
weight = "1 kg"
maturity = 1
recruit_length = "35 cm"
"""
