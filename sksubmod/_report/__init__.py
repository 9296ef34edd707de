"""Say whether a result is any good, by setting it beside what chance would have given.

There are three reports: `report` for picked rows, `split` for parts, and `duplicates` for rows
that were dropped. Each is plain data, which `drawing` turns into text or a page.

The report of picked rows is made in stages. `selection` says what was picked and for what, and
draws random subsets to match. `comparison` measures them all in the same ways, with `columns` to
read the cells and `likeness` to compare them. `verdict` puts the gains and the losses into words.
"""
