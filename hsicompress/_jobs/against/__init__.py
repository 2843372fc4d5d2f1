"""`verify --against`: whether compressed files hold all of a source, so that it may go."""
