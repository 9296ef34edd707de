"""The shortcuts for a miniature: a subset that is distributed like the weighted whole.

Many picks are made without a search, in four steps:

- `chances` lines the rows up so that neighbours are near, and gives each a chance of being picked.
- `allocation` decides how many picks each pattern of limited groups gets.
- `buckets` cuts each pattern's rows into buckets, whose chances add up to 1.
- `choice` takes one row from each bucket, so that the errors cancel.

`fits` puts these steps together. It also has the search that suits few picks.
"""
