"""What a compression did to each band: as a table, and as text, CSV, JSON or a page."""
