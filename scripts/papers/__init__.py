"""The experiments of reproduce_papers.py, and what they share."""
