"""Files as files, whatever they hold: their names, neighbours, first bytes and archives."""
