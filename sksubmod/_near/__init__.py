"""Which rows are near which: by distance, or by any blocks of similarities."""
