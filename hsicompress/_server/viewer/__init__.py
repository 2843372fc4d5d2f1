"""The viewer: one page with its script and style, and the `answers` that the script fetches."""
