collect_ignore_glob = ["write_*.py"]
