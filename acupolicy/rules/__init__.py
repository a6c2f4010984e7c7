"""Treatment rules as plain data, which can be applied, shown and saved. `learning` and `caps` find them."""
