"""The ``marlow`` command: its arguments, one file for each command, and its messages."""
