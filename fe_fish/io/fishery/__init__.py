"""Tables of catch, effort, lengths, indices, tags, otoliths and biology."""
