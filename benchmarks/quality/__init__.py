"""How good the picks are, for docs/quality.md."""
