"""Set the picks beside random rows. `summary` makes plain data; `text` and `page` only draw it."""
