"""The `dsae` command line, and the runs of `simulate`, `evaluate` and `export`. `commands.py` lists the commands."""
