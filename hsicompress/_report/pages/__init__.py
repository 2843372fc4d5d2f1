"""The HTML reports: a page for a file and a page for a batch, with their charts."""
