"""From an age-structured case to the entries and tables of a model whose fish grow in length on a map."""
