"""Files through the method: what the command's flags ask for, on one file or on a folder."""
