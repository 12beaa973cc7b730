"""First guesses, which have to be good enough to tell which patches are alike."""
