"""This tree beside a checkout of an earlier commit, for docs/architecture.md."""
