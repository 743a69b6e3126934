"""`lmmg probe`: tiny games that find the bug in a self-play trainer."""
