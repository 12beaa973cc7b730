"""Display, store and save results, and export the settings as a command or a script."""
