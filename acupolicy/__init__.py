"""Policy learning with asymmetric counterfactual utilities."""

__version__ = "0.1.0"
