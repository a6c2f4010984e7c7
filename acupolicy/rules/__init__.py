"""Treatment rules as plain data, which can be applied, shown and saved. `learning` and `caps` find them.

For how a column becomes a split, read `learning.trees`. A new kind of cap goes in `caps.kinds`.
"""
