"""Whether the effect of treatment varies, and for whom."""
