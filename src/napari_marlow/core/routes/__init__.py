"""The ways through the loop for an image or a stack of a few channels, and the choice of one."""
