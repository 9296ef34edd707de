"""Read cells of text as a person would: as times, ranges or numbers, or else as labels.

`spelling` is the way in. It learns how a column is written, and reads any rows in that way.

- `shapes` and `cells` sort a column's cells, so that few of them need a look.
- `times` reads dates, clocks and durations, by the choices that `time_choices` made in `fit`.
- `numbers` and `ranges` do both steps for their kinds.
- `labels` tells when two labels are one.
"""
