"""Rules as plain data: they predict, print, draw, export and save, and learn nothing."""
