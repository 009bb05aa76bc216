"""A hindcast of the purse-seine catch of skipjack in the western and central Pacific."""
