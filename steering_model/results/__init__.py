"""Result folders: what goes into one, which files are ours to replace, and how one is read back."""
