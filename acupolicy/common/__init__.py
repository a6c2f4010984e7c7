"""Small helpers that every other package may use."""

VERSION = "0.2.0"
