"""This folder is a command, and holds no tests."""

collect_ignore_glob = ["*"]
