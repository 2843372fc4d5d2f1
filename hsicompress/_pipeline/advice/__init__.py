"""`advise`: what each mode would save and cost, measured on a sample of tiles."""
