"""The ``marlow`` command: its arguments, and reading and writing files."""
