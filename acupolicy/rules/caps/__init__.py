"""Learn a rule within caps. `kinds` turns each cap into linear constraints, and the rest knows only those."""
