"""Any table, from its file to its rows."""
