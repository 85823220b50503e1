"""The files of particular devices and their programs, one module for each maker."""
