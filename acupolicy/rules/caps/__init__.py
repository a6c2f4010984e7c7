"""Learn a rule within caps on the shares harmed, missed and treated."""
