"""The syntax of each kind of problem file: text to a plain document with line numbers, and back."""
