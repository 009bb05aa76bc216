"""The bridge from a whole model of Stock Synthesis 3.30 to a case of the age-structured model."""
