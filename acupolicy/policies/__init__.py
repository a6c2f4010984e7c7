"""Rules as plain data: how each kind is learned, shown, saved and exported."""
