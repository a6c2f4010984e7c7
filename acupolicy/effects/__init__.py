"""How the effect of treatment varies: a shrunken model of it, a test, and the Qini curve."""
