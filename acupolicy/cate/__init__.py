"""A shrunken model of the conditional average treatment effect (CATE), for regularized rules."""
