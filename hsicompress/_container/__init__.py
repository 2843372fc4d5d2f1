"""Writing and reading compressed files and packets, as docs/file-format.md specifies them."""
