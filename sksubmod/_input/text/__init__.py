"""Read cells of text as a person would: `times`, `numbers`, or else `labels`.

`shapes` sorts the cells so that few need a look, and `spelling` decides what a column holds.
"""
