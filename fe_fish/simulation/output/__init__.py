"""From the periods of a run to its result, its summary and its balance of fish."""
