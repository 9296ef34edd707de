"""The shortcuts for a miniature: a subset that is distributed like the weighted whole.

The picks are made without a greedy search. Read the modules in this order:

- `chances` lines the rows up so that neighbours are near, and gives each a chance of being picked.
- `allocation` decides how many picks each pattern of limited groups gets.
- `buckets` cuts each pattern's rows into buckets, whose chances add up to 1.
- `design` takes those three steps, on a sample if the rows are many.
- `patches` groups the buckets, and searches within one group.
- `choice` takes one row from each bucket, so that the errors cancel.
- `far_residual` helps it on data of many dimensions.
- `swaps` improves the picks, if they are few.
- `fits` has the routes, and works out the gains.
"""
