"""Parts that are each like the whole table, and a fair lottery among them."""
