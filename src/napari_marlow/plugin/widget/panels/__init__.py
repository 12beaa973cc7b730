"""The widget's groups of controls, one to a file."""
