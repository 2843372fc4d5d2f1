"""The command line: it parses arguments, runs a job and prints the result."""
