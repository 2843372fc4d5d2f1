"""The command line: argument parsing and printing round the jobs."""
