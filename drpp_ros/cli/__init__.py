"""The executables: one file for each `drpp` command, and one for the nodes."""
