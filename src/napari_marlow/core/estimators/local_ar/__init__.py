"""Lone pixels and thin lines, which need no groups: the AR model is fitted at each by itself."""
