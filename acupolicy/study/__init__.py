"""Check the roles, arms, outcome and columns of a study, once."""
