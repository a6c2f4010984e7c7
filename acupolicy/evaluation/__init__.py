"""What a rule does, with intervals, in-sample and on held-out rows."""
