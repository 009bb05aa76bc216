"""The age-structured model of conventional assessments, in regions and with steps of a season or a year."""
