"""All that reads what a user passed. Only this package knows one table library from another."""
