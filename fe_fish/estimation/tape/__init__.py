"""Arrays, operations and whole runs on pyadjoint's tape."""
